import sqlite3
from contextlib import closing

import pytest

from spanlife.store.ledger_file import FILE_NAME, LedgerFile
from spanlife.store.partitions import moving_in

pytestmark = pytest.mark.own_database


@pytest.fixture
def in_sqlite(tmp_path):
    LedgerFile(tmp_path / "file").close()
    with closing(sqlite3.connect(tmp_path / "file" / FILE_NAME)) as db:
        query = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        names = [name for (name,) in db.execute(query)]
        return {name: [c[1] for c in db.execute(f"PRAGMA table_info({name})")] for name in names}


def test_both_databases_have_the_same_columns_in_the_same_order(schemas, tmp_path, in_sqlite):
    with closing(schemas(tmp_path)) as storage, storage.snapshot() as store:
        found = {name: store._db.columns_of(name) for name in in_sqlite}
    own = ("rowid", "audited")
    assert {name: [c for c in found[name] if c not in own] for name in found} == in_sqlite


def test_moving_in_allows_for_every_table(in_sqlite):
    groups = "OF_BRIDGES", "OF_DETAILS", "OF_SITE", "BY_HAND", "LEFT_BEHIND"
    assert sorted(name for one in groups for name in getattr(moving_in, one)) == sorted(in_sqlite)


@pytest.mark.parametrize(
    "text", ["a\0b", "\ufdd00\0\ufdd0", "'; DROP TABLE audit; -- ? $1 %s", "橋"]
)
def test_any_text_comes_back_as_it_was(schemas, tmp_path, text):
    with closing(schemas(tmp_path)) as storage:
        with storage.transaction() as store:
            number = store.audit.add(1, text, "note", why=text, facts={"alert": "a1", "note": text})
            store.meta.put("key", text)
        with storage.snapshot() as store:
            [entry] = store.audit.of_alert(None, None, "a1")
            assert (entry.id, entry.who, entry.why, entry.facts["note"]) == (number, *[text] * 3)
            assert (store.meta.get("key"), store.integrity.damaged()) == (text, [])


def test_a_newer_format_is_refused_untouched(schemas, tmp_path):
    with closing(schemas(tmp_path)) as storage:
        storage.sql("UPDATE cluster SET format = 999")
        for use in (storage.scope.server.identity, storage.scope.server.bring_up_to_date):
            with pytest.raises(ValueError, match=r"format 999.*upgrade Spanlife"):
                use()
        assert storage.sql("SELECT format FROM cluster") == [(999,)]
