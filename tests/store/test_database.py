import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from spanlife.ledger.ledger import Ledger
from spanlife.operations.verify import disagreements
from spanlife.store import migrations
from spanlife.store.ledger_file import FILE_NAME, LedgerFile
from support import stored_ledger
from support.ledger import feed
from support.numbers import about

pytestmark = pytest.mark.own_database

FIXTURES = Path(__file__).parent / "ledgers"


def opened(folder):
    """A plain connection, after the ledger has been made or brought up to date."""
    LedgerFile(folder).close()
    return sqlite3.connect(folder / FILE_NAME, isolation_level=None)


@pytest.mark.parametrize("version", sorted(migrations.scripts()))
def test_a_ledger_stored_in_each_format_opens_whole_and_goes_on(tmp_path, version):
    stored = gzip.decompress((FIXTURES / f"format-{version}.sqlite.gz").read_bytes())
    (tmp_path / FILE_NAME).write_bytes(stored)
    with Ledger(stored_ledger.SITE, tmp_path) as ledger:
        assert ledger.total("north", "weld").damage == about(stored_ledger.damage(False))
        feed(ledger, [stored_ledger.MISSING_FRAME])
        with ledger.record("north", "weld") as record:
            assert record.total().damage == about(stored_ledger.damage(True))
            assert [fault.kind for fault in record.faults()] == ["spike"]
            assert disagreements(record) == []
            assert "Ada" in [entry.who for entry in record.bridge_store.audit.of_detail("weld")]


def test_the_newest_stored_ledger_has_todays_tables(tmp_path):
    stored = FIXTURES / f"format-{max(migrations.scripts())}.sqlite.gz"
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress(stored.read_bytes()))

    def columns(folder):
        with closing(opened(folder)) as db:
            query = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c"
            return set(db.execute(query))

    assert columns(tmp_path) == columns(tmp_path / "new"), "add a migration, do not edit one"


def test_a_newer_format_is_refused_untouched(tmp_path):
    with closing(opened(tmp_path)) as db:
        db.execute("PRAGMA user_version = 999")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(ValueError, match=r"format 999.*upgrade Spanlife"):
        Ledger(stored_ledger.SITE, tmp_path, as_service=True)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("CREATE TABLE other (x)")
    with pytest.raises(ValueError, match="another program"):
        opened(tmp_path)


def test_migrations_run_in_order_and_a_failing_one_changes_nothing(tmp_path, monkeypatch):
    opened(tmp_path).close()
    scripts = migrations.scripts()
    newest = max(scripts)
    monkeypatch.setattr(migrations, "scripts", lambda: scripts)
    scripts[newest + 1] = ["CREATE TABLE added (x);\n"]
    scripts[newest + 2] = ["INSERT INTO absent VALUES (1);\n"]
    with pytest.raises(ValueError, match="absent"):
        opened(tmp_path)
    scripts[newest + 2] = ["INSERT INTO added VALUES (1);\n"]
    with closing(opened(tmp_path)) as db:
        assert db.execute("SELECT * FROM added, pragma_user_version").fetchall() == [
            (1, newest + 2)
        ]
