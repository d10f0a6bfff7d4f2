import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanlife.counting.stretches import Stretches
from spanlife.ledger.ledger import Engine
from spanlife.monitor.stress.formula import on_grid
from spanlife.operations.verify import disagreements
from spanlife.store import audit, codec, database
from support import stored_ledger
from support.ledger import MONDAY, feed

FIXTURES = Path(__file__).parent / "ledgers"


@pytest.mark.parametrize("version", sorted(database.migrations()))
def test_a_ledger_stored_in_each_format_opens_whole_and_goes_on(tmp_path, version):
    stored = gzip.decompress((FIXTURES / f"format-{version}.sqlite.gz").read_bytes())
    (tmp_path / database.FILE_NAME).write_bytes(stored)
    with Engine(stored_ledger.SITE, tmp_path) as engine:
        assert engine.total("north", "weld").damage == pytest.approx(stored_ledger.damage(False))
        feed(engine, [stored_ledger.MISSING_FRAME])
        with engine.book("north", "weld") as book:
            assert book.total().damage == pytest.approx(stored_ledger.damage(True))
            assert [fault.kind for fault in book.faults()] == ["spike"]
            assert disagreements(book) == []
            assert "Ada" in [entry.who for entry in audit.entries(book.db)]


def test_the_newest_stored_ledger_has_todays_tables(tmp_path):
    stored = FIXTURES / f"format-{max(database.migrations())}.sqlite.gz"
    (tmp_path / database.FILE_NAME).write_bytes(gzip.decompress(stored.read_bytes()))

    def columns(folder):
        with closing(database.open_ledger(folder, create=True)) as db:
            query = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c"
            return set(db.execute(query))

    assert columns(tmp_path) == columns(tmp_path / "new"), "add a migration, do not edit one"


def test_a_newer_format_is_refused_untouched(tmp_path):
    with closing(database.open_ledger(tmp_path, create=True)) as db:
        db.execute("PRAGMA user_version = 999")
    before = (tmp_path / database.FILE_NAME).read_bytes()
    with pytest.raises(ValueError, match=r"format 999.*upgrade Spanlife"):
        Engine(stored_ledger.SITE, tmp_path, as_service=True)
    assert (tmp_path / database.FILE_NAME).read_bytes() == before


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as db:
        db.execute("CREATE TABLE other (x)")
    with pytest.raises(ValueError, match="another program"):
        database.open_ledger(tmp_path, create=True)


def test_migrations_run_in_order_and_a_failing_one_changes_nothing(tmp_path, monkeypatch):
    database.open_ledger(tmp_path, create=True).close()
    scripts = database.migrations()
    newest = max(scripts)
    monkeypatch.setattr(database, "migrations", lambda: scripts)
    scripts[newest + 1] = ["CREATE TABLE added (x);\n"]
    scripts[newest + 2] = ["INSERT INTO absent VALUES (1);\n"]
    with pytest.raises(ValueError, match="absent"):
        database.open_ledger(tmp_path, create=False)
    scripts[newest + 2] = ["INSERT INTO added VALUES (1);\n"]
    with closing(database.open_ledger(tmp_path, create=False)) as db:
        assert db.execute("SELECT * FROM added, pragma_user_version").fetchall() == [
            (1, newest + 2)
        ]


@given(
    st.lists(st.tuples(st.integers(1, 10**12), st.floats(-1e9, 1e9), st.integers(0, 2**20))),
    st.data(),
)
def test_stretches_come_back_as_stored_and_a_flipped_bit_is_seen(rows, data):
    steps_ns, values, flags = (np.array([row[i] for row in rows]) for i in range(3))
    times_ns = MONDAY + np.cumsum(steps_ns.astype(np.int64))
    sent = Stretches.from_run(
        times_ns, on_grid(values.astype(float)), flags.astype(np.int64), 976_562
    )
    blob = bytearray(codec.pack_stretches(sent))
    back = codec.unpack_stretches(bytes(blob))
    for name in ("table", "times_ns", "values"):
        assert np.array_equal(getattr(back, name), getattr(sent, name))
    blob[data.draw(st.integers(0, len(blob) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(codec.DamagedLedgerError):
        codec.unpack_stretches(bytes(blob))
