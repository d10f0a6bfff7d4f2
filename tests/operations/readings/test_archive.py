"""The archive as its users meet it: its budget, `export`, `verify`, backups and the upgrade."""

import csv
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import archiving
from spanlife.ledger.archiving import Due
from spanlife.ledger.site import Storage
from spanlife.operations.alerting import actions
from spanlife.operations.readings import recounting, upkeep
from spanlife.store.archive import files
from spanlife.store.archive.index import ArchiveIndex
from support.campaign import SITE, A, B, Campaign, day
from support.commands import command, invoke
from support.ledger import cut, every, site, trucks
from support.readings import Listening, damage_of

STRAIN = trucks(120)
FRAMES = cut(STRAIN, every(100, len(STRAIN)))


@pytest.fixture
def campaign(tmp_path):
    return Campaign(tmp_path)


def test_a_file_holds_the_readings_and_names_their_source(campaign):
    campaign.add(campaign.file(0))
    (path,) = campaign.archived()
    table = pq.read_table(path)
    assert (table["a"].to_pylist(), table["b"].to_pylist()) == (A[0].tolist(), B[0].tolist())
    assert b"0.csv" in b"".join(table.schema.metadata.values())


def test_export_gives_each_reading_as_it_came_and_as_it_counts(campaign, tmp_path):
    first = campaign.add(campaign.file(0))["audit_id"]
    second = campaign.add(campaign.file(0, A[0] + 50, name="other.csv"))["audit_id"]
    campaign.correct("--scale", day(0), day(1), 2, "--gauge", "a")
    campaign.say("export", "--what", "readings", "--gauge", "a", "--out", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for fate, source, values in (("kept", first, A[0]), ("conflicting", second, A[0] + 50)):
        own = [row for row in rows if row["fate"] == fate]
        assert {row["source"] for row in own} == {f"import {source}"}
        assert [float(row["reading"]) for row in own] == values.tolist()
        assert [float(row["counted_reading"]) for row in own] == (2 * values).tolist()
    assert len(rows) == 8000


def test_the_oldest_files_make_room_but_not_those_that_an_undo_needs(campaign):
    campaign.add(campaign.file(0))
    scaled = campaign.correct("--scale", day(0), day(1), 2, "--gauge", "a")
    budget_bytes = 2.5 * campaign.archived()[0].stat().st_size
    campaign.edit(f"[archive]\nmax_gb = {budget_bytes / 1e9}\n{SITE}")
    for number in (1, 2, 3):
        campaign.add(campaign.file(number))
    assert [path.name[:8] for path in campaign.archived()] == ["20240701", "20240704"]
    campaign.correct("--undo", scaled["id"])
    assert campaign.total().damage == damage_of(np.concatenate(A))
    campaign.say("verify")


def test_with_no_archive_only_a_replacement_can_mend_readings(campaign):
    campaign.edit(f"[archive]\nmax_gb = 0\n{SITE}")
    wrong = campaign.add(campaign.file(0, B[0]))
    assert campaign.archived() == []
    for arguments in (("--undo", wrong["audit_id"]), ("--scale", day(0), day(1), 2, "--gauge=a")):
        with pytest.raises(ValueError, match="--replace"):
            campaign.correct(*arguments)
    campaign.add(campaign.file(0), "--replace", "--why", "a wrong column")
    assert campaign.total().damage == damage_of(A[0])


def test_a_folder_that_cannot_be_written_raises_an_alert_and_loses_nothing(campaign):
    (campaign.folder / "taken").write_text("")
    campaign.edit(f'[archive]\nfolder = "{campaign.folder / "taken"}"\n{SITE}')
    campaign.add(campaign.file(0))
    with campaign.ledger() as ledger, ledger.reading() as store:
        (alert,) = actions.find(store, kind="storage-fault")
    assert "taken" in alert.finding.summary
    campaign.edit(SITE)
    campaign.add(campaign.file(1))
    assert sum(pq.read_table(path).num_rows for path in campaign.archived()) == 8000
    with campaign.ledger() as ledger, ledger.reading() as store:
        assert actions.find(store, kind="storage-fault") == []


@pytest.mark.parametrize("harm", ["changed", "missing"])
def test_verify_names_a_harmed_file_until_it_is_back_or_given_up(campaign, harm):
    campaign.add(campaign.file(0))
    (path,) = campaign.archived()
    sound = path.read_bytes()
    if harm == "changed":
        path.write_bytes(sound[:500] + bytes([sound[500] ^ 1]) + sound[501:])
    else:
        path.unlink()
    found = invoke(*campaign.arguments("verify"))
    assert (found.exit_code, path.name in found.stderr) == (1, True)
    assert "given up" in campaign.say("verify", "--mend").stdout
    assert "lacks 1 of its files" in campaign.say("verify").stderr
    path.write_bytes(sound)
    assert campaign.say("verify").stderr == ""
    campaign.correct("--scale", day(0), day(1), 2, "--gauge", "a")
    assert campaign.total().damage == damage_of(2 * A[0])


@pytest.mark.parametrize("with_archive", [True, False])
@pytest.mark.own_database
def test_a_backup_with_its_archive_can_be_corrected(campaign, tmp_path, with_archive):
    campaign.add_all()
    copy = ["--archive", tmp_path / "copy"] * with_archive
    made = command("backup", "--data", campaign.data, "--out", tmp_path / "backup", *copy)
    shutil.rmtree(campaign.data)
    restored = command("restore", tmp_path / "backup", "--data", campaign.data, *copy)
    assert ("is not in it" in made.stdout, "lacks" in restored.stderr) == (not with_archive,) * 2
    assert bool(campaign.run("recount")["not_covered"]) != with_archive
    assert campaign.total().damage == damage_of(np.concatenate(A))


def test_a_full_spool_makes_one_small_file_a_turn_and_any_number_of_larger(tmp_path, monkeypatch):
    north = site().bridges["north"]
    bridges = dict.fromkeys("abcd", north)
    fleet = site().model_copy(update={"bridges": bridges, "storage": Storage(spool_mb=0.001)})
    frames = cut(strain := trucks(900), every(1000, len(strain)))

    def new_files(sent):
        before = set(tmp_path.rglob("*.parquet"))
        service.deliver(
            *((f"spanlife/{b}/strain", encode_binary(f)) for b in bridges for f in sent)
        )
        service.flush()
        upkeep.archive(service)
        return sorted(path.parts[-3] for path in set(tmp_path.rglob("*.parquet")) - before)

    with Listening(tmp_path, fleet) as service:
        assert new_files(frames[:30]) == ["a", "b", "c", "d"]  # None was archived within the hour.
        turns = [new_files(frames[30:60]), *(new_files([]) for _ in range(4))]
        assert turns == [["a"], ["b"], ["c"], ["d"], []]
        monkeypatch.setattr(archiving, "SMALL_FILE_BYTES", 1000)
        assert new_files(frames[60:]) == ["a", "b", "c", "d"]
    rows = sum(pq.read_table(path).num_rows for path in tmp_path.rglob("*.parquet"))
    assert rows == 4 * len(strain)


def test_frames_that_pack_small_do_not_make_a_file_too_large_to_read(tmp_path, monkeypatch):
    monkeypatch.setattr(archiving, "_MOST_UNPACKED_BYTES", 25_000)
    with Listening(tmp_path) as service:
        service.send(cut(np.zeros(12_000), every(100, 12_000)))
        service.flush()
        upkeep.archive(service, Due.ALL)
    assert [pq.read_table(path).num_rows for path in tmp_path.rglob("*.parquet")] == [3000] * 4


class Killed(BaseException):
    pass


@pytest.mark.parametrize("moment", ["before the file", "after the file", "in the commit"])
def test_a_kill_while_archiving_leaves_each_reading_in_one_place(tmp_path, monkeypatch, moment):
    owner, name = (ArchiveIndex, "keep") if moment == "in the commit" else (files, "write")
    real = getattr(owner, name)

    def killed(*arguments):
        if moment != "before the file":
            real(*arguments)
        raise Killed

    with Listening(tmp_path) as service, monkeypatch.context() as patch:
        service.send(FRAMES[:60])
        service.flush()
        patch.setattr(owner, name, killed)
        with pytest.raises(Killed):
            archiving.archive(service, ["north"], Due.ALL)
    with Listening(tmp_path) as service:
        service.send(FRAMES[50:])
        service.flush()
        upkeep.archive(service, Due.ALL)
        with service.reading() as store:
            assert store.bridge("north").spool.last_evidence_ns() is None
        assert recounting.recount(service, "north", who="Ada").lacking == {}
        assert (service.counts(), service.measured().damage) == (
            (12_000, 1000, 0, 0),
            damage_of(STRAIN),
        )
    (path,) = (one for one in (tmp_path / "archive").rglob("*") if one.is_file())
    assert pq.read_table(path)["g1"].to_pylist() == STRAIN.tolist()


def test_late_and_repeated_frames_are_judged_against_the_archive(tmp_path):
    with Listening(tmp_path, site(overload_mpa=70)) as service:
        service.send(FRAMES[:44] + FRAMES[45:])
        service.flush()
        upkeep.archive(service, Due.ALL)
        service.send(FRAMES[40:50])
        assert (service.counts(), service.about_readings()) == ((12_000, 900, 0, 0), [])
        assert service.measured().damage == damage_of(STRAIN)
