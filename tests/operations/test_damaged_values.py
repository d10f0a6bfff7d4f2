"""One byte of each kind of stored value is changed, in a ledger that has them all."""

import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from spanlife.core.message import Received
from spanlife.core.raw import FUTURE, RawFrame
from spanlife.counting.stretches import Stretches
from spanlife.ledger.life import inputs
from spanlife.ledger.writer import RecordWriter
from spanlife.loads.weighing.passage import Passage, Weighed
from spanlife.monitor.doubts.doubt import Acceptance
from spanlife.monitor.readings.corrections import Scale
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.rejected import replay_all
from spanlife.store.integrity.registry import SEALED, Remedy, Row
from spanlife.store.ledger_file import FILE_NAME, damaged_values
from spanlife.store.portfolio.reports import IssuedReport
from spanlife.store.readings.corrections import Import
from spanlife.store.readings.rebuilds import Job, Version
from spanlife.store.spool import Role
from support import full_ledger
from support.alerting import Watched
from support.commands import invoke
from support.dashboard import WELD, serving
from support.failing import change_a_byte
from support.ledger import DAY, MONDAY, SECOND, frame, sql
from support.numbers import about
from support.release import unpack_ledger
from support.ways import ServiceLedger

pytestmark = pytest.mark.own_database
MENDABLE = [one for one in SEALED if one.remedy is not Remedy.BACKUP]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    full_ledger.write(folder := tmp_path_factory.mktemp("full"))
    with opened(folder / "centre") as ledger, ledger.writing() as transaction:
        north = transaction.store.bridge("north")
        north.held_messages.add([Received("spanlife/north/strain", b"kept", MONDAY)])
        add_block_in_parts(transaction.stored_record("north", "hanger"))
        cache = transaction.stored_record("north", "hanger").store.daily_cache
        cache.keep_passages(dict.fromkeys(cache.hours(0, 2**20), 8))
        add_records_of_readings(north, transaction.stored_record("north", "hanger"))
        issued = IssuedReport(9004, MONDAY, "North", ("north",), "1", "ann", "bo", "", "")
        transaction.store.reports.add(issued, b"a page", b"a file")
    return folder


def add_records_of_readings(north, record):
    north.spool.append(RawFrame(frame([1.0]), apart=FUTURE), Role.EVIDENCE)
    north.incidents.put(Incident(Cause.DIFFERS, ("g1",), MONDAY, MONDAY, MONDAY))
    north.reading_corrections.put(9000, Scale(("g1",), 0, 1, 2.0))
    north.imports.put(Import([], "", is_finished=True, id=9001))
    north.audit.add_outcome(1, {"finished": True})
    record.store.accepted_doubts.add(
        Acceptance(9002, "loose", "ann", "a test", MONDAY, 1.0, MONDAY)
    )
    passage = Passage(MONDAY, MONDAY + SECOND, "", 0, 1, (0.0,), (100.0,), 1.0, ())
    north.passages.put(Weighed(MONDAY, MONDAY + 60 * SECOND, [], [passage]))
    record.store.photos.add(9003, b"a photo")
    north.rebuilds.put(Job("nothing", [], []))
    north.past_settings.add(Version(0, {}, {}, {}))
    record.store.displaced.put(*next(record.blocks.read()))


def add_block_in_parts(record):
    times_ns = MONDAY - 30 * DAY + np.arange(3600) * SECOND
    swings = Stretches.from_run(times_ns, np.arange(3600.0) % 2 * 3, np.zeros(3600, int), SECOND)
    writer = RecordWriter(record)
    writer.put(swings, times_ns[0].item(), times_ns[-1].item())
    writer.save()
    inputs.evidence(record)  # This fills the daily cache again.


@pytest.fixture
def data(written, tmp_path):
    (tmp_path / "site.toml").write_text(full_ledger.SITE_TEXT)
    return shutil.copytree(written / "centre", tmp_path / "data")


def opened(data):
    return Watched(full_ledger.site(), data, full_ledger.NOW_NS)


def at(data):
    """For the helpers that take a ledger, without opening it."""
    return SimpleNamespace(file=SimpleNamespace(path=data / FILE_NAME, is_cluster=False))


def damage(data, kinds):
    for sealed in kinds:
        where = "key = 'site'" if sealed.table == "meta" else "TRUE"
        column = "at_ns" if sealed.table == "inspections" else sealed.columns.split(", ")[-1]
        change_a_byte(at(data), sealed.table, column, where)


def verify(data, *flags):
    return invoke("verify", data.parent / "site.toml", "--data", data, *flags)


def test_everything_is_written_with_its_checksum(data):
    assert damaged_values(data) == []
    for sealed in (one for one in SEALED if isinstance(one, Row)):
        has_value = f"coalesce({sealed.columns}, NULL) IS NOT NULL"
        query = f"SELECT DISTINCT checksum IS NULL FROM {sealed.table} WHERE {has_value}"
        assert sql(at(data), query) == [(0,)], sealed.table


def test_backup_and_restore_name_every_kind(data, tmp_path):
    damage(data, SEALED)
    assert {value.sealed for value in damaged_values(data)} == set(SEALED)
    for result in (
        invoke("backup", "--data", data, "--out", tmp_path / "copy"),
        invoke("restore", tmp_path / "copy", "--data", tmp_path / "new"),
    ):
        assert result.exit_code == 1
        assert [one for one in SEALED if f"is damaged ({one.table} " not in result.stderr] == []
    assert damaged_values(tmp_path / "new") == damaged_values(data)


def test_verify_reports_and_mends_all_that_needs_no_backup(data):
    damage(data, [one for one in MENDABLE if one.table != "meta"])
    found = verify(data)
    assert found.exit_code == 1
    assert [one.table for one in MENDABLE if f"({one.table} " not in found.stderr] == ["meta"]
    mended = verify(data, "--mend")
    assert mended.exit_code == 0, mended.output
    assert verify(data).exit_code == 0
    with opened(data) as ledger:
        assert ledger.total("north", "weld").damage == about(full_ledger.weld_damage())
        query = "SELECT facts FROM audit WHERE action = 'value-given-up'"
        assert any("overloads" in facts and "peak_ns" in facts for (facts,) in sql(ledger, query))


def test_what_needs_a_backup_is_left_as_it_is(data):
    damage(data, lost := [one for one in SEALED if one not in MENDABLE])
    result = verify(data, "--mend")
    assert result.exit_code == 1
    assert {value.sealed for value in damaged_values(data)} == set(lost)
    assert all(f"{value}: it needs a backup" in result.stderr for value in damaged_values(data))


def test_a_damaged_copy_of_the_site_is_stored_again_and_is_no_edit(data):
    edits = "SELECT * FROM audit WHERE who = 'site file'"
    before = sql(at(data), edits)
    sql(at(data), "UPDATE meta SET value = replace(value, '1.25', '1.26') WHERE key = 'site'")
    assert "(meta site)" in verify(data).stderr
    assert (verify(data).exit_code, sql(at(data), edits)) == (0, before)


def test_a_block_of_format_1_is_named_too(tmp_path):
    _, data = unpack_ledger("35e5ef4", tmp_path)
    change_a_byte(at(data), "blocks", "stretches", "rowid = 1")
    for result in (
        invoke("backup", "--data", data, "--out", tmp_path / "copy"),
        invoke("restore", tmp_path / "copy", "--data", tmp_path / "new"),
    ):
        assert result.exit_code == 1
        assert "north/weld: the block of points from 2026-01-05 00:00:00 UTC" in result.stderr
    with closing(sqlite3.connect(tmp_path / "new" / FILE_NAME)) as db:
        assert db.execute("PRAGMA user_version").fetchall() == [(1,)]


def test_damaged_caches_are_made_again(data):
    def figures():
        return [(one.damage, one.standing()) for one in assess_bridges(ledger)]

    query = "SELECT * FROM surveys WHERE start_ns = (SELECT min(start_ns) FROM surveys)"
    with ServiceLedger(full_ledger.site(), data, lambda: full_ledger.NOW_NS + 10**13) as ledger:
        ledger.run_timers()
        before, baselines = figures(), sql(ledger, query)
        damage(data, [one for one in SEALED if one.remedy is Remedy.FORGET])
        sql(ledger, "UPDATE measured_days SET closing = substr(closing, 2)")
        assert figures() == before
        with ledger.record("north", "hanger") as record:
            assert record.store.daily_cache.passages() == {}
        sql(ledger, "UPDATE duties SET due_ns = 0, memory = NULL, checksum = NULL")
        ledger.run_timers()
        assert sql(ledger, query) == baselines
    # The others are replaced only when a forecast needs them.
    assert {value.sealed.columns for value in damaged_values(data)} <= {"closing", "passages"}


def test_damaged_records_stop_neither_the_pages_nor_the_service(data, written):
    with opened(data) as ledger:
        before = {alert.id: alert.finding.summary for alert in ledger.found()}
    for change in (
        "alerts SET alert = substr(alert, 2)",
        "audit SET facts = substr(facts, 2) WHERE action NOT LIKE 'alert-%'",
        "duties SET memory = substr(memory, 2)",
        "uplink_devices SET report = substr(report, 2)",
        "details SET settings = substr(settings, 2) WHERE bridge = 'north'",
        "rejected SET payload = substr(payload, 2)",
        "spool SET frame = substr(frame, 2)",
    ):
        sql(at(data), f"UPDATE {change}")
    with serving(full_ledger.site(), data, full_ledger.NOW_NS) as served:
        served.http.headers["Authorization"] = f"Bearer {(written / 'token').read_text()}"
        alerts = served.get("/api/v1/alerts")["alerts"]
        assert {alert["id"] for alert in alerts} == set(before)
        assert all(before[alert["id"]] in alert["summary"] for alert in alerts)
        assert "damaged" in {entry["action"] for entry in served.get("/api/v1/audit")["entries"]}
        for path in ("fleet", "bridges/north/gauges", f"alerts/{alerts[0]['id']}"):
            served.get(f"/api/v1/{path}")
        for page in ("", "/timeline", "/corrections"):
            served.get(WELD + page)
    with ServiceLedger(full_ledger.site(), data, lambda: full_ledger.NOW_NS + 10**13) as ledger:
        ledger.run_timers()
        assert replay_all(ledger) == 0


def test_a_damaged_inspection_fails_its_own_detail_alone(data):
    sql(at(data), "UPDATE inspections SET method = 'eddy-current'")
    sql(at(data), "DELETE FROM held_messages")
    with opened(data) as ledger:
        failing = {one.detail.id: one.conditions.failure for one in assess_bridges(ledger)}
    assert "is damaged" in failing.pop("weld") and not any(failing.values())
