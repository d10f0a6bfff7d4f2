"""No command keeps the ledger's log growing, and the service says so if another program does."""

import io
import sqlite3
from contextlib import closing, redirect_stderr, redirect_stdout, suppress

import pytest

from spanlife.service.cli import build_app
from spanlife.service.run import Service
from spanlife.service.site_file import load_site
from spanlife.store import ledger_file
from support.commands import command_json
from support.dashboard import five_minutes
from support.ledger import feed, frame, snapshot_is_open
from support.servers import free_port
from support.service import NORTH, write_site
from support.ways import ServiceLedger


class Pager(io.StringIO):
    """Notes the text at which a stall would have kept a snapshot open."""

    def __init__(self, path):
        super().__init__()
        self.path, self.held_at = path, []

    def write(self, text):
        if not self.held_at and snapshot_is_open(self.path):
            self.held_at.append(text)
        return super().write(text)


def test_no_command_prints_while_it_has_a_snapshot_open(tmp_path):
    site, data = write_site(tmp_path, NORTH + "overload_mpa = 80\n"), ("--data", tmp_path / "data")
    with ServiceLedger(load_site(site), data[1]) as service:
        feed(service, [frame(five_minutes())])
        (alert,) = command_json("alerts", "list", site, *data, "--kind", "overload")["alerts"]
        app = build_app()
        for words in [
            ("alerts", "passage", site, alert["id"]),
            ("alerts", "show", site, alert["id"]),
            ("backup", "--out", tmp_path / "copy", "--archive", tmp_path / "files"),
            ("export", site, "--out", tmp_path / "cycles.csv"),
            *((name, site) for name in ("audit", "doctor", "doubts", "outlook", "verify")),
        ]:
            pager = Pager(service.file.path)
            with redirect_stdout(pager), redirect_stderr(pager), suppress(SystemExit):
                app([str(word) for word in (*words, *data)])
            assert pager.held_at == [], words
            assert pager.getvalue() and "Usage" not in pager.getvalue()


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_file, "LARGEST_LOG_BYTES", 2_000_000)
    monkeypatch.setattr(ledger_file, "_USUAL_LOG_BYTES", 1_000_000)
    monkeypatch.setattr(ledger_file, "_EMPTYING_EVERY_S", 0.0)
    with Service(
        load_site(write_site(tmp_path)), tmp_path / "data", broker_port=free_port()
    ) as one:
        yield one


def test_a_reader_that_holds_the_log_is_reported_until_it_lets_go(service):
    def told():
        (size,) = (one.value for one in service.metrics() if one.name == "ledger_log_bytes")
        return any("write-ahead log" in cause for cause in service.problems()), size > 2_000_000

    assert told() == (False, False)
    with closing(sqlite3.connect(service.ledger.file.path)) as other:
        other.execute("BEGIN")
        other.execute("SELECT * FROM details").fetchall()
        with service.ledger.writing() as transaction:
            transaction.store.meta.put("filler", "x" * 3_000_000)
        assert told() == (True, True)
    with service.ledger.writing():
        pass
    assert told() == (False, False)
