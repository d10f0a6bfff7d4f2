"""The registry of sealed values, and the migration that seals those of format 1."""

import sqlite3
import struct
import tracemalloc
import zlib
from contextlib import closing

import pytest

from spanlife.store import checksums, codec, migrations
from spanlife.store.errors import StoreDamaged
from spanlife.store.integrity import sealing
from spanlife.store.integrity.registry import SEALED, Blob, Row
from spanlife.store.ledger_file import FILE_NAME, LedgerFile, damaged_values
from support.ledger import MONDAY, frame
from support.release import unpack_ledger

pytestmark = pytest.mark.own_database


@pytest.fixture
def data(tmp_path):
    """A ledger of format 1, with a row in every table."""
    return unpack_ledger("35e5ef4", tmp_path)[1]


def run(data, statement, *values):
    with closing(sqlite3.connect(data / FILE_NAME)) as db, db:
        return db.execute(statement, values).fetchall()


def test_a_seal_is_the_standard_crc_32():
    assert codec.seal(b"123456789") == b"123456789" + struct.pack("<I", 0xCBF43926)
    assert checksums.checksum("123456789") == 0xCBF43926
    assert [codec.unseal(codec.seal(body)) for body in (b"", b"x")] == [b"", b"x"]
    for blob in (b"", b"\0\0\0", codec.seal(b"x")[1:], "text"):
        with pytest.raises(StoreDamaged):
            codec.unseal(blob)


def test_a_checksum_is_of_what_a_column_gives_back():
    assert checksums.checksum(5, True, 0.1) == checksums.checksum(5.0, 1, 0.1)
    assert len({checksums.checksum(*row) for row in [("a", ""), ("", "a"), (None, "a")]}) == 3


def test_the_registry_has_every_binary_value_and_every_checksum(tmp_path):
    LedgerFile(tmp_path).close()
    query = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE "
    blobs = run(tmp_path, query + "c.type = 'BLOB' AND c.name != 'digest'")
    assert set(blobs) == {(one.table, one.columns) for one in SEALED if isinstance(one, Blob)}
    rows = run(tmp_path, query + "c.name = 'checksum'")
    assert sorted(rows) == sorted((one.table, "checksum") for one in SEALED if isinstance(one, Row))


def test_the_migration_seals_every_value_in_its_place(data, monkeypatch):
    monkeypatch.setattr(sealing, "_BATCH_ROWS", 2)
    run(data, "DELETE FROM kept_frames WHERE rowid = (SELECT min(rowid) FROM kept_frames)")
    queries = [f"SELECT rowid, frame FROM {table}" for table in ("spool", "kept_frames")]
    before = [dict(run(data, query)) for query in queries]
    assert all(before) and damaged_values(data) == []
    LedgerFile(data).close()
    for query, frames in zip(queries, before, strict=True):
        sealed = {row: one + struct.pack("<I", zlib.crc32(one)) for row, one in frames.items()}
        assert dict(run(data, query)) == sealed
    assert damaged_values(data) == []
    for table in {one.table for one in SEALED if isinstance(one, Row)}:
        assert run(data, f"SELECT * FROM {table} WHERE checksum IS NULL") == []


def test_an_uplinked_frame_keeps_the_id_that_format_1_gave_it(data):
    [(bridge, body)] = run(data, "SELECT bridge, frame FROM kept_frames WHERE spool_id < 0 LIMIT 1")
    before = run(data, "SELECT spool_id FROM kept_frames")
    with closing(LedgerFile(data)) as file, file.transaction() as store:
        store.bridge(bridge).traces.keep_uplinked(codec.unpack_bare_frame(body))
    assert run(data, "SELECT spool_id FROM kept_frames") == before


@pytest.mark.parametrize(
    ("table", "column", "length"),
    [
        ("spool", "frame", "40"),
        ("spool", "frame", "length(frame) - 2"),
        ("kept_frames", "frame", "9"),
        ("surveys", "survey", "9"),
        ("measured_days", "hours", "9"),
        ("alerts", "alert", "9"),
    ],
)
def test_what_format_1_cannot_decode_stays_damaged(data, table, column, length):
    one = f"{column} = (SELECT max({column}) FROM {table})"
    run(data, f"UPDATE {table} SET {column} = substr({column}, 1, {length}) WHERE {one}")
    found = damaged_values(data)
    assert {value.sealed.table for value in found} == {table}
    LedgerFile(data).close()
    assert damaged_values(data) == found


def test_a_migration_that_stops_while_sealing_leaves_format_1(data, monkeypatch):
    def dump():
        with closing(sqlite3.connect(data / FILE_NAME)) as db:
            return list(db.iterdump()), db.execute("PRAGMA user_version").fetchall()

    def stop_after_sealing(db, version):
        sealing.seal_existing(db, version)
        raise KeyboardInterrupt

    before = dump()
    monkeypatch.setattr(migrations, "seal_existing", stop_after_sealing)
    with pytest.raises(KeyboardInterrupt):
        LedgerFile(data)
    assert dump() == before


def test_the_migration_holds_only_a_little_of_the_spool_in_memory(data, monkeypatch):
    monkeypatch.setattr(sealing, "_BATCH_BYTES", 2**18)
    body = codec.pack_bare_frame(frame(range(10_000)))
    run(
        data,
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100) "
        "INSERT INTO spool SELECT 1000000000 + i, 'north', ?1, ?1, ?2 FROM n",
        *(MONDAY, body),
    )
    tracemalloc.start()
    try:
        LedgerFile(data).close()
        assert tracemalloc.get_traced_memory()[1] < 100 * len(body) / 4
    finally:
        tracemalloc.stop()


def test_a_row_from_a_program_that_knows_no_checksum_is_taken_on_trust(tmp_path):
    with closing(LedgerFile(tmp_path)) as file:
        columns = "at_ns, who, action, why, facts"
        run(tmp_path, f"INSERT INTO audit ({columns}) VALUES (1, 'me', 'note', '', '{{}}')")
        with file.snapshot() as store:
            assert [entry.action for entry in store.audit.entries()] == ["note"]
    assert damaged_values(tmp_path) == []
