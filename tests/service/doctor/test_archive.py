import os
import shutil

import numpy as np
import pytest

from spanlife.operations import importing
from spanlife.operations.readings import jobs
from spanlife.service.doctor import archive
from spanlife.service.site_file import load_site
from support.commands import command
from support.ledger import trucks
from support.service import NORTH, write_site

UPLINK = '[uplink]\nurl = "mqtt://127.0.0.1:1"\n'
GB = 10**9


class Killed(BaseException):
    pass


def die(*_, **__):
    raise Killed


class Place:
    def __init__(self, folder, monkeypatch):
        self.folder, self._monkeypatch = folder, monkeypatch
        self.common = write_site(folder), "--data", folder / "data"
        self.free(50)

    def free(self, gb):
        usage = shutil.disk_usage(self.folder)._replace(total=100 * GB, free=gb * GB)
        self._monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)

    def import_card(self):
        np.savetxt(card := self.folder / "card.csv", trucks(60), header="g1", comments="")
        flags = "--bridge", "north", "--start", "2026-01-05T00:00:00Z", "--rate", 100
        command("import", *self.common, card, *flags)

    def said(self, tables=""):
        site = load_site(write_site(self.folder, tables + NORTH))
        return [f"{f.status}: {f.text}" for f in archive.archive(site, self.folder / "data")]


@pytest.fixture
def place(tmp_path, monkeypatch):
    return Place(tmp_path, monkeypatch)


@pytest.mark.parametrize(("free_gb", "start"), [(31, "ok"), (29, "warning"), (9, "failed")])
def test_room_for_the_budget_with_a_tenth_of_the_disk_left(place, free_gb, start):
    place.free(free_gb)
    (said,) = place.said()
    assert said.startswith(start) and not (place.folder / "data").exists()


def test_pyarrow_is_needed_only_where_it_is_on(place, monkeypatch):
    monkeypatch.setattr(archive, "find_spec", lambda _: None)
    for tables in ("", UPLINK + "[archive]\nmax_gb = 1\n"):
        assert place.said(tables) == ["failed: it is on, and pyarrow is not installed"]
    for tables in (UPLINK, "[archive]\nmax_gb = 0\n"):
        assert place.said(tables) == ["ok: it is off, so raw readings are not kept"]


def test_a_folder_that_cannot_be_written(place, monkeypatch):
    (place.folder / "data").mkdir()
    (blocker := place.folder / "data/archive").touch()
    place.import_card()
    in_the_way, from_the_alert = place.said()
    assert in_the_way == f"failed: {blocker} is a file" and from_the_alert.startswith("failed")
    blocker.unlink()
    assert place.said()[1:] == [from_the_alert]
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert place.said()[0].startswith("failed: this user cannot write")


def test_a_missing_file_fails_until_it_is_given_up(place):
    place.import_card()
    assert place.said()[1:] == []
    (file,) = place.folder.rglob("*.parquet")
    file.unlink()
    assert place.said()[1].startswith("failed: it lacks 1 of its files, from 2026-01-05")
    command("verify", *place.common, "--mend")
    assert place.said()[1].startswith("warning: it lacks 1 of its files")


def test_an_unfinished_import_and_recount(place, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(importing, "_finish", die)
        with pytest.raises(Killed):
            place.import_card()
    assert place.said()[1].endswith("of 'card.csv' is unfinished")
    place.import_card()
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_advance", die)
        with pytest.raises(Killed):
            command("recount", *place.common, "--bridge", "north")
    (said,) = place.said()[1:]
    assert said.startswith("warning") and "is 0% done" in said
