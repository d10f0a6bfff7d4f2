"""The spool's frames in the shared folder, and two processes that archive the same frames."""

import shutil

import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import archiving
from spanlife.ledger.archiving import Due
from spanlife.ledger.readings.evidence import Evidence
from spanlife.operations import damaged_values
from spanlife.operations.readings import checking, jobs
from spanlife.store.archive.index import FileState
from spanlife.store.errors import StoreUnavailable
from support.failing import DAMAGE, NORTH, PAYLOADS, SITE, STRAIN
from support.ledger import HOUR, MONDAY, frame

pytestmark = pytest.mark.own_database


def fill(worker):
    """All of it stays in the backlog."""
    for payload in PAYLOADS:
        worker.deliver((NORTH, payload), timers=False)
    return worker


def spool_files(folder):
    return list(folder.glob("archive/.spool/*/*"))


def readings(fleet):
    with fleet.command.reading() as store:
        pieces = Evidence(store.bridge("north")).pieces(MONDAY, MONDAY + HOUR, ("g1",))
        return sum(piece.frame.length for piece in pieces)


def test_the_database_holds_only_pointers_and_another_worker_reads_the_frames(fleet, tmp_path):
    fill(fleet.worker("one"))
    [(in_rows, spooled)] = fleet.sql(
        "SELECT sum(length(frame)), sum(frame_bytes(frame)) FROM spool"
    )
    assert in_rows == 58 * len(PAYLOADS)
    assert spooled == sum(path.stat().st_size for path in spool_files(tmp_path))
    (successor := fleet.worker("two")).deliver()
    assert successor.total("north", "weld").damage == DAMAGE


def test_a_file_goes_only_once_nothing_has_pointed_into_it_for_a_while(
    fleet, tmp_path, monkeypatch
):
    def sweep():
        with worker.writing() as transaction:
            worker.storage.clear_shelf(transaction.store)
        return len(spool_files(tmp_path))

    monkeypatch.setattr("spanlife.store.cluster.storage._GRACE_S", 0)
    fill(fleet.worker("one"))
    later = encode_binary(frame(STRAIN[:100], MONDAY + HOUR - 10**9))
    (worker := fleet.worker("two")).deliver((NORTH, later))
    assert (sweep(), sweep()) == (2, 2)
    worker.flush()
    archiving.archive(worker, ["north"], Due.ALL)
    assert (sweep(), sweep(), readings(fleet)) == (2, 1, len(STRAIN) + 100)


def test_one_partitions_archive_does_not_clear_anothers_alert(fleet):
    failing, sound = fill(fleet.worker("one")), fleet.worker("two", partition=1)
    sound.deliver(*(("spanlife/south/strain", payload) for payload in PAYLOADS))
    failing.storage.archive_share = 1e-9
    for worker in (failing, sound):
        worker.flush()
        archiving.archive(worker, worker.site.bridges, Due.ALL)
    with fleet.command.reading() as store:
        assert [file.bridge for file in store.archive.files(FileState.KEPT)] == ["south"]
        assert [alert.cleared_ns for alert in store.alerts.find(kind="storage-fault")] == [None]


def test_a_folder_that_is_not_mounted_takes_nothing_and_nothing_is_given_up(fleet, tmp_path):
    fill(fleet.worker("one"))
    (tmp_path / "archive").rename(tmp_path / "away")
    worker = fleet.worker("two")
    with pytest.raises(StoreUnavailable, match="not the cluster's archive"):
        worker.deliver((NORTH, PAYLOADS[0]))
    assert not (tmp_path / "archive").exists()
    (tmp_path / "away").rename(tmp_path / "archive")
    worker.deliver()
    assert worker.total("north", "weld").damage == DAMAGE


def test_missing_frames_hold_the_bridge_until_they_are_back_or_given_up(fleet, tmp_path):
    fill(fleet.worker("one"))
    shutil.rmtree(tmp_path / "archive" / ".spool")
    (worker := fleet.worker("two")).may_fail = True
    worker.deliver()
    assert "raw frames are missing" in str(worker.committer.failures[0])
    with fleet.command.reading() as store:
        damaged = store.integrity.damaged()
    assert len(damaged_values.mend(fleet.command, damaged)) == len(PAYLOADS)
    fleet.now_ns += HOUR
    worker.deliver()
    assert worker.committer.failures == []
    with fleet.command.reading() as store:
        assert "storage-fault" in {alert.kind for alert in store.alerts.find("north")}


@pytest.mark.parametrize("slow_one", ["command", "worker"])
def test_of_two_files_of_the_same_frames_one_is_kept_whole(fleet, tmp_path, monkeypatch, slow_one):
    (worker := fill(fleet.worker("one"))).flush()
    slow, quick = (fleet.command, worker)[:: 1 if slow_one == "command" else -1]
    write = archiving.files.write

    def overtaken(path, content):
        monkeypatch.setattr(archiving.files, "write", write)
        archiving.archive(quick, ["north"], Due.ALL)
        write(path, content)

    monkeypatch.setattr(archiving.files, "write", overtaken)
    archiving.archive(slow, ["north"], Due.ALL)
    with fleet.command.reading() as store:
        [file] = store.archive.files(*FileState)
        assert (file.state, store.archive_files.problem(file)) == ("kept", None)
    assert (len(list(tmp_path.rglob("*.parquet"))), readings(fleet)) == (1, len(STRAIN))


def test_a_new_details_past_waits_for_the_shared_folder_and_is_not_taken_for_lost(fleet, tmp_path):
    (worker := fill(fleet.worker("one"))).flush()
    archiving.archive(worker, ["north"], Due.ALL)
    north = SITE.bridges["north"]
    north = north.model_copy(update={"details": north.details | {"twin": north.details["weld"]}})
    site = SITE.model_copy(update={"bridges": SITE.bridges | {"north": north}})
    fleet.command.replace_site(site, lambda _: None)
    (tmp_path / "archive").rename(tmp_path / "away")
    for work in (jobs.finish, lambda ledger, _: list(checking.wrong_files(ledger, mend=True))):
        with pytest.raises(StoreUnavailable, match="not the cluster's archive"):
            work(fleet.command, "north")
    (tmp_path / "away").rename(tmp_path / "archive")
    jobs.finish(fleet.command, "north")
    assert fleet.command.total("north", "twin").damage == DAMAGE
