import sqlite3
from contextlib import closing

import pytest

from spanlife.service.doctor import examine, machine
from spanlife.service.site_file import load_site
from spanlife.store import ledger_file
from spanlife.store.errors import StoreUnavailable
from spanlife.store.ledger_file import FILE_NAME, LedgerFile
from support.commands import invoke
from support.service import write_site

pytestmark = pytest.mark.own_database


def test_an_old_sqlite_is_refused_wherever_a_ledger_is_opened(tmp_path, monkeypatch):
    site, data, new = write_site(tmp_path), tmp_path / "data", tmp_path / "new"
    LedgerFile(data).close()
    before = (data / FILE_NAME).read_bytes()
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    for words in [
        ("run", site, "--data", new),
        ("alerts", "list", site, "--data", data),
        ("verify", site, "--data", data),
        ("backup", "--data", data, "--out", tmp_path / "copy"),
        ("restore", data / FILE_NAME, "--data", new),
    ]:
        with pytest.raises(ValueError, match=r"SQLite 3\.34\.1, and the ledger needs 3\.35"):
            invoke(*words)
    assert (data / FILE_NAME).read_bytes() == before and not (new / FILE_NAME).exists()
    last = list(examine(load_site(site), data, 0, send_test=False))[-1]
    assert (last.subject, last.status) == ("sqlite", "failed") and "needs 3.35" in last.text


@pytest.mark.parametrize(
    ("version", "has_bug"),
    [
        *((v, True) for v in [(3, 35, 0), (3, 44, 5), (3, 45, 1), (3, 50, 6), (3, 51, 2)]),
        *((v, False) for v in [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]),
    ],
)
def test_the_doctor_says_whether_the_wal_reset_bug_applies(monkeypatch, version, has_bug):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    finding = machine.sqlite()
    assert (finding.status, "WAL-reset" in finding.text) == ("ok", has_bug)
    monkeypatch.setattr(machine.sys, "platform", "win32")
    assert machine.sqlite().status == ("warning" if has_bug else "ok")


@pytest.fixture
def two(tmp_path, monkeypatch):
    """As a service and a command. The first has made the ledger, and left something in the log."""
    monkeypatch.setattr(ledger_file, "LONGEST_WAIT_S", 0.0)
    with closing(LedgerFile(tmp_path)) as first, closing(LedgerFile(tmp_path)) as second:
        with first.transaction() as store:
            store.meta.put("key", "value")
        yield first, second


def test_nobody_checkpoints_while_another_writes(two):
    """SQLite itself would, as it falls back on a passive checkpoint when the writer is busy."""
    first, second = two
    before = first.path.read_bytes()
    with first.transaction():
        second.free_space()
        assert first.path.read_bytes() == before
    second.free_space()
    assert first.path.read_bytes() != before and first.log_bytes() == 0


def test_nobody_writes_until_a_commit_has_done_its_checkpoint(two, monkeypatch):
    """SQLite frees its own lock before that checkpoint, which ends as COMMIT returns."""
    first, second = two
    run, kept_out = first._writer.run, []

    def watched(statement, values=()):
        count = run(statement, values)
        if statement == "COMMIT":
            with pytest.raises(StoreUnavailable, match="locked"), second.transaction():
                pass
            kept_out.append(True)
        return count

    monkeypatch.setattr(first._writer, "run", watched)
    with first.transaction() as store:
        store.meta.put("key", "other")
    with second.transaction() as store:
        assert (kept_out, store.meta.get("key")) == ([True], "other")
