import gzip
import itertools
import json
from contextlib import contextmanager

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Subject
from spanlife.core.times import rfc3339
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_json
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.intake import import_frames
from spanlife.operations import corrections
from spanlife.service.site_file import load_site
from spanlife.service.workers.influx import InfluxExporter
from support.commands import command, command_json
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    trucks,
)
from support.ledger import MPA_PER_MICROSTRAIN as MPA
from support.numbers import about
from support.servers import InfluxDB, Mosquitto, Proxy, VictoriaMetrics, Webhook, wait_until
from support.service import NORTH, Running, spanlife, write_site
from support.ways import ServiceLedger

STRAIN = trucks(300)
_databases = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as running:
        yield running


@pytest.fixture
def influx(server):
    return emptied(server)


@pytest.fixture
def ledger(tmp_path):
    with ServiceLedger(site(prior_damage=0.25), tmp_path / "data") as opened:
        yield opened


def emptied(server):
    server.database = f"d{next(_databases)}"
    server.query(f"CREATE DATABASE {server.database}")
    return server


def settings(influx, **changes):
    return InfluxSettings(**{"url": influx.url, "bucket": influx.database, "api": "v1"} | changes)


def copy_to(ledger, influx):
    return InfluxCopy(ledger, InfluxWriter(settings(influx)))


def catch_up(copy):
    copy.write_newest()
    while copy.rewrite(10):
        pass


def curve(influx):
    rows = influx.query("SELECT damage FROM fatigue WHERE bridge = 'north' AND detail = 'weld'")
    return {(row["time"] - MONDAY) // SECOND: row["damage"] for row in rows}


def assert_true_curve(influx, strain):
    """Exact at each minute's end. Within one, a swing is dated by the point at which it turns."""
    found, earlier = curve(influx), 0.0
    assert list(found) == [
        s for s in range(0, len(strain) // 100, 10) if np.isfinite(strain[100 * s])
    ]
    for slot_s, damage in found.items():
        true = one_pass(MPA * strain[: 100 * (slot_s + 10)])
        least = true if slot_s % 60 == 50 else earlier
        assert least * (1 - 1e-6) <= damage <= true * (1 + 1e-6)
        earlier = true


def every_value(influx):
    return {
        (name, row["time"], field): value
        for name in ("fatigue", "fatigue_hourly", "fatigue_daily", "fatigue_spectrum")
        for row in influx.query(f"SELECT *::field FROM {name}")
        for field, value in row.items()
        if value is not None
    }


def assert_equal_to_a_rebuild(ledger, influx):
    kept = every_value(influx)
    copy_to(ledger, emptied(influx)).rebuild(ledger.detail("north", "weld"))
    rebuilt = every_value(influx)
    assert kept and kept == about(rebuilt, rel=1e-9, abs=1e-20)


def test_a_backlog_draws_the_true_curve(ledger, influx):
    feed(ledger, cut(STRAIN, every(1000, len(STRAIN))))
    copy = copy_to(ledger, influx)
    catch_up(copy)
    assert_true_curve(influx, STRAIN)
    assert copy.waiting() == {}


def test_slots_are_written_again_when_later_readings_move_the_unloaded_level(tmp_path, influx):
    warming = trucks(400) + np.linspace(0, 40, 40_000)
    with ServiceLedger(site(stress_relieved=True, dead_load_mpa=-20), tmp_path) as ledger:
        copy = copy_to(ledger, influx)
        for one in cut(warming, every(10_000, len(warming))):
            feed(ledger, [one])
            catch_up(copy)
        total = ledger.total("north", "weld").damage
        assert curve(influx)[390] == about(total, rel=1e-12)
        assert total < 0.9 * one_pass(MPA * warming)
        assert_equal_to_a_rebuild(ledger, influx)


def test_the_newest_point_needs_no_blocks_and_is_never_set_back_by_them(ledger, influx):
    copy = copy_to(ledger, influx)
    feed(ledger, cut(STRAIN, [(0, 1200)]))
    ledger.flush()
    feed(ledger, cut(STRAIN, [(1200, 1900)]))
    for step in (copy.write_newest, lambda: copy.rewrite(10)):
        step()
        assert curve(influx)[10] == about(one_pass(MPA * STRAIN[:1900]), rel=1e-6)


def test_late_data_and_corrections_rewrite_every_point_they_change(ledger, influx):
    copy, holed = copy_to(ledger, influx), STRAIN.copy()
    holed[6000:12_000] = np.nan
    feed(ledger, cut(STRAIN, [(0, 6000), (12_000, 30_000)]))
    catch_up(copy)
    assert_true_curve(influx, holed)
    feed(ledger, cut(STRAIN, [(6000, 12_000)]))
    catch_up(copy)
    assert_true_curve(influx, STRAIN)
    corrections.apply(ledger, "north", "weld", corrections.change({"factor": 2}), "me", "test")
    catch_up(copy)
    assert_true_curve(influx, 2 * STRAIN)
    minute = corrections.exclude(MONDAY + MINUTE, MONDAY + 2 * MINUTE)
    corrections.apply(ledger, "north", "weld", minute, "me", "test")
    catch_up(copy)
    after = curve(influx)
    assert after[50] == after[110] and after[290] == about(one_pass(2 * MPA * holed))
    assert_equal_to_a_rebuild(ledger, influx)


def test_parts_rate_range_coverage_and_spectrum(tmp_path, influx):
    # One cycle of 105 MPa a minute, for two days but for one hour.
    minute = np.interp(np.arange(60), [0, 20, 30, 40, 60], [0, 0, 500, 0, 0])
    hours = [hour for hour in range(48) if hour != 30]
    frames = [frame(np.tile(minute, 60), MONDAY + hour * HOUR, rate_hz=1.0) for hour in hours]
    with ServiceLedger(site({"rate_hz": 1}, prior_damage=0.25), tmp_path) as ledger:
        import_frames(ledger, "north", frames)
        catch_up(copy_to(ledger, influx))
    hourly = 60 * (105 / 71) ** 3 / 2e6
    rows = influx.query("SELECT * FROM fatigue_hourly")
    assert [row["time"] for row in rows] == [MONDAY + hour * HOUR for hour in hours]
    for row in rows:
        figures = row["added"], row["rate_per_year"], row["max_range_mpa"], row["usable_s"]
        assert figures == about((hourly, hourly * 8766, 105, 3600), rel=1e-3)
    first, last = influx.query("SELECT * FROM fatigue_daily")
    assert (first["gaps"], first["coverage"], last["time"]) == (0, 1, MONDAY + DAY)
    assert last["closed"] + last["open"] == about(47 * hourly)
    assert last["gaps"] == about(hourly, rel=1e-3)
    assert (last["prior"], last["coverage"]) == about((0.25, 47 / 48))
    assert last["total"] - 0.25 == about(48 * hourly, rel=1e-4)
    assert last["rate_per_year"] == about(hourly * 8766, rel=1e-3)
    spectra = influx.query("SELECT * FROM fatigue_spectrum")
    counts = [{k: v for k, v in row.items() if k.startswith("from_") and v} for row in spectra]
    assert counts == [{"from_100_mpa": 24 * 60}, {"from_100_mpa": 23 * 60}]


def test_a_change_during_a_rewrite_and_a_restart_in_the_middle_lose_nothing(ledger, influx):
    feed(ledger, [frame(STRAIN[:6000], MONDAY + day * DAY) for day in (0, 2, 200)])
    copy = copy_to(ledger, influx)
    copy.write_newest()
    assert copy.rewrite(10)
    feed(ledger, [frame(STRAIN[6000:12_000], MONDAY - HOUR)])
    assert copy.rewrite(10)
    catch_up(copy_to(ledger, influx))
    assert len(curve(influx)) == 4 * 6
    assert_equal_to_a_rebuild(ledger, influx)


def test_a_rebuild_that_races_with_new_data_leaves_a_mark(ledger, influx):
    feed(ledger, cut(STRAIN, [(6000, 30_000)]))
    service_copy = copy_to(ledger, influx)
    catch_up(service_copy)

    class Overtaken(InfluxWriter):
        def write(self, lines):
            feed(ledger, cut(STRAIN, [(0, 6000)]))
            catch_up(service_copy)
            return super().write(lines)

    InfluxCopy(ledger, Overtaken(settings(influx))).rebuild(ledger.detail("north", "weld"))
    catch_up(service_copy)
    assert_true_curve(influx, STRAIN)


def test_a_repair_starts_the_curve_anew_and_keeps_the_earlier_life(ledger, influx):
    copy = copy_to(ledger, influx)
    feed(ledger, [frame(STRAIN)])
    catch_up(copy)
    corrections.apply(ledger, "north", "weld", corrections.repair(MONDAY + MINUTE), "me", "test")
    catch_up(copy)
    expected = one_pass(MPA * STRAIN[:6000]), one_pass(MPA * STRAIN[6000:])
    assert (curve(influx)[50], curve(influx)[290]) == about(expected)


def test_a_failed_write_leaves_the_mark_and_another_bucket_gets_everything(ledger, influx):
    feed(ledger, [frame(STRAIN)])
    with Webhook(503, replies=[204]) as busy, pytest.raises(InfluxUnavailable):
        catch_up(InfluxCopy(ledger, InfluxWriter(settings(influx, url=busy.url))))
    catch_up(copy_to(ledger, influx))
    assert_true_curve(influx, STRAIN)
    with ledger.writing() as transaction:
        transaction.store.influx_marks.aim_at(settings(emptied(influx)).destination)
    catch_up(copy_to(ledger, influx))
    assert_true_curve(influx, STRAIN)


def test_refused_points_are_set_aside_and_hold_up_no_others(ledger, influx):
    InfluxWriter(settings(influx)).write([f"fatigue_hourly added=1i {MONDAY}"])
    feed(ledger, [frame(STRAIN)])
    copy = copy_to(ledger, influx)
    catch_up(copy)
    assert_true_curve(influx, STRAIN)
    assert (copy.refused_points, copy.waiting()) == (1, {})
    with ledger.reading() as store:
        (entry,) = store.rejected.listing()
        assert entry.cause == "influxdb-refused" and "type conflict" in entry.reason
        assert store.rejected.payload(entry.id).startswith(b"fatigue_hourly,bridge=north")


class Mistakes:
    """Imports and corrections by the real commands, beside a service's ledger and its copy."""

    def __init__(self, ledger, influx, folder):
        self.ledger, self.influx, self.folder = ledger, influx, folder
        table = f'[influxdb]\nurl = "{influx.url}"\nbucket = "{influx.database}"\napi = "v1"\n'
        site_path = write_site(folder, table + NORTH + "prior_damage = 0.25\n")
        self.common = site_path, "--data", ledger.folder
        self.copy = copy_to(ledger, influx)

    def import_at(self, start_ns, strain):
        np.savetxt(path := self.folder / "card.csv", strain, header="g1", comments="")
        flags = "--bridge", "north", "--start", rfc3339(start_ns), "--rate", 100
        return command_json("import", *self.common, path, *flags)["audit_id"]

    def correct(self, *flags):
        return command_json("correct", *self.common, "--bridge", "north", *flags, "--why", "a")[
            "id"
        ]

    def catch_up(self):
        self.ledger.deliver()
        catch_up(self.copy)
        assert self.copy.waiting() == {}

    def newest(self):
        return self.influx.query("SELECT last(damage) FROM fatigue")[0]["last"]

    def stamps(self):
        return {key[:2] for key in every_value(self.influx)}

    def assert_nothing_added(self, time_ns, damage):
        """In the slot, the hour and the day that start at this time."""
        values = every_value(self.influx)
        wanted = {
            "fatigue": {"damage": damage, "max_range_mpa": 0},
            "fatigue_hourly": {"damage": damage, "added": 0, "usable_s": 0, "max_range_mpa": 0},
        }
        for name, fields in wanted.items():
            assert {field: values[name, time_ns, field] for field in fields} == about(fields)
        day = {key[::2]: value for key, value in values.items() if key[1] == time_ns}
        assert day["fatigue_daily", "closed"] + day["fatigue_daily", "open"] == about(damage)
        assert {count for key, count in day.items() if "from_" in key[1]} == {0}


@pytest.fixture
def mistakes(tmp_path, influx):
    loaded = load_site(write_site(tmp_path, NORTH + "prior_damage = 0.25\n"))
    with ServiceLedger(loaded, tmp_path / "data") as opened:
        yield Mistakes(opened, influx, tmp_path)


@pytest.mark.parametrize("day", [-3, 2, 9])
def test_an_undone_import_leaves_true_points_and_no_new_ones(mistakes, influx, day):
    feed(mistakes.ledger, [frame(STRAIN[:12_000]), frame(STRAIN[12_000:], MONDAY + 4 * DAY)])
    wrong = mistakes.import_at(wrong_ns := MONDAY + day * DAY, trucks(120, seed=5))
    mistakes.catch_up()
    stamps, so_far = mistakes.stamps(), MPA * STRAIN[: {-3: 0, 2: 12_000, 9: 30_000}[day]]
    mistakes.correct("--undo", wrong)
    mistakes.catch_up()
    mistakes.assert_nothing_added(wrong_ns, one_pass(so_far))
    assert mistakes.newest() == about(one_pass(MPA * STRAIN))

    mistakes.correct("--gauge", "g1", "--scale", rfc3339(MONDAY), rfc3339(MONDAY + 5 * DAY), 1.5)
    mistakes.catch_up()
    mistakes.assert_nothing_added(wrong_ns, one_pass(1.5 * so_far))
    assert mistakes.newest() == about(one_pass(1.5 * MPA * STRAIN))
    assert mistakes.stamps() == stamps
    assert_equal_to_a_rebuild(mistakes.ledger, influx)


@pytest.mark.parametrize("by_command", [False, True])
def test_a_record_that_is_wholly_emptied_shows_no_damage(mistakes, influx, by_command):
    def write():
        command("rebuild-influx", *mistakes.common) if by_command else mistakes.catch_up()

    wrong = mistakes.import_at(MONDAY, STRAIN)
    write()
    stamps = mistakes.stamps()
    undone = mistakes.correct("--undo", wrong)
    write()
    mistakes.assert_nothing_added(MONDAY, 0)
    assert set(curve(influx).values()) == {0} and mistakes.stamps() == stamps
    assert influx.query("SELECT total FROM fatigue_daily")[0]["total"] == 0.25
    mistakes.correct("--undo", undone)
    write()
    assert_true_curve(influx, STRAIN)


def test_the_last_point_follows_live_data_that_is_behind_an_emptied_time(mistakes, influx):
    feed(mistakes.ledger, [frame(STRAIN[:12_000], MONDAY + HOUR)])
    mistakes.catch_up()
    mistakes.correct("--shift", rfc3339(MONDAY + HOUR), rfc3339(MONDAY + 2 * HOUR), -3600)
    mistakes.catch_up()
    assert mistakes.newest() == about(one_pass(MPA * STRAIN[:12_000]))
    feed(mistakes.ledger, cut(STRAIN, [(12_000, 18_000)]))
    mistakes.ledger.flush()
    feed(mistakes.ledger, cut(STRAIN, [(18_000, 30_000)]))
    for step in (mistakes.copy.write_newest, lambda: mistakes.copy.rewrite(10)):
        step()
        assert mistakes.newest() == about(one_pass(MPA * STRAIN), rel=1e-6)


def test_figures_that_the_service_has_yet_to_load_again_are_not_written(mistakes, influx):
    wrong = mistakes.import_at(MONDAY, STRAIN)
    mistakes.catch_up()
    mistakes.correct("--undo", wrong)
    catch_up(mistakes.copy)
    assert set(curve(influx).values()) == {0}


def test_a_first_copy_has_no_points_for_what_was_undone_before(mistakes, influx):
    feed(mistakes.ledger, [frame(STRAIN)])
    mistakes.correct("--undo", mistakes.import_at(MONDAY + DAY, STRAIN))
    with mistakes.ledger.writing() as transaction:
        transaction.store.influx_marks.aim_at(settings(influx).destination)
    mistakes.catch_up()
    assert_true_curve(influx, STRAIN)


@contextmanager
def running(ledger, influx_settings):
    exporter = InfluxExporter(ledger, influx_settings)
    exporter.start()
    try:
        yield exporter
    finally:
        exporter.stop()


def metrics(exporter):
    return {metric.name.removeprefix("influxdb_"): metric.value for metric in exporter.metrics()}


def test_a_hung_influxdb_stalls_nothing_and_gets_the_backlog_on_its_return(ledger, influx):
    with Proxy(influx.port) as proxy:
        proxy.silent = True
        with running(ledger, settings(influx, url=f"http://127.0.0.1:{proxy.port}")) as exporter:
            feed(ledger, cut(STRAIN, [(0, 6000)]))
            wait_until(lambda: proxy.connections)
            feed(ledger, cut(STRAIN, [(6000, 30_000)]))
            ledger.flush()
            assert ledger.total("north", "weld").samples == 30_000
            proxy.cut()
            wait_until(lambda: exporter.failing)
            assert (metrics(exporter)["up"], metrics(exporter)["outbox_depth"]) == (0, 1)
            proxy.silent = False
            proxy.cut()
            wait_until(lambda: metrics(exporter)["up"] and not metrics(exporter)["outbox_depth"])
    assert_true_curve(influx, STRAIN)


def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(ledger):
    feed(ledger, [frame(STRAIN[:1000])])
    busy = Webhook(204, replies=[(429, {"Retry-After": 3600}, b"")])
    with busy, running(ledger, InfluxSettings(url=busy.url, bucket="b")) as exporter:
        wait_until(lambda: exporter.failing)
        with pytest.raises(TimeoutError):
            wait_until(busy.accepted, timeout_s=1.5)
    assert gzip.decompress(busy.requests[0].body).startswith(b"fatigue,bridge=north,detail=weld ")


def test_wrong_settings_keep_the_data_and_raise_an_alert_until_they_are_mended(ledger, influx):
    def alert():
        with ledger.reading() as store:
            return store.alerts_of(None).latest(Subject(AlertKind.UNREACHABLE, key="InfluxDB"))

    influx.query(f"DROP DATABASE {influx.database}")
    feed(ledger, [frame(STRAIN)])
    with running(ledger, settings(influx)):
        assert "database not found" in wait_until(alert).finding.summary
        influx.query(f"CREATE DATABASE {influx.database}")
        wait_until(lambda: not alert().is_open)
    assert_true_curve(influx, STRAIN)


def test_a_copy_that_is_moved_gets_the_whole_history(ledger, influx):
    feed(ledger, [frame(STRAIN)])
    ledger.flush()
    with Webhook(204) as old, running(ledger, InfluxSettings(url=old.url, bucket="b")) as exporter:
        wait_until(lambda: old.requests and not metrics(exporter)["outbox_depth"])
        exporter.follow(settings(influx))
        wait_until(lambda: influx.query("SELECT * FROM fatigue_hourly"))
    assert_true_curve(influx, STRAIN)


def test_the_v2_api(ledger, tmp_path):
    feed(ledger, [frame(STRAIN, start_ns=1_700_000_000 * SECOND)])
    with VictoriaMetrics(tmp_path) as victoria:
        with running(ledger, InfluxSettings(url=victoria.url, bucket="b", token="t")) as exporter:
            wait_until(lambda: metrics(exporter)["points_total"] > 30)
        (series,) = victoria.wait_for("fatigue_damage")
    assert len(set(series["timestamps"])) == 30
    assert series["values"][-1] == about(one_pass(MPA * STRAIN), rel=1e-6)


def test_from_the_broker_to_influxdb_and_a_rebuild_beside_the_service(tmp_path, influx):
    table = f'[influxdb]\nurl = "{influx.url}"\nbucket = "{influx.database}"\napi = "v1"\n'
    damage = about(one_pass(MPA * STRAIN), rel=1e-6)
    with Mosquitto(tmp_path) as broker:
        common = write_site(tmp_path, table + NORTH, broker), "--data", tmp_path / "data"
        with Running("run", *common, log=tmp_path / "log") as service:
            with Publisher(MqttSettings(url=broker.url)) as publisher:
                for one in cut(STRAIN, every(100, len(STRAIN))):
                    publisher.publish("spanlife/north/strain", encode_json(one))
            wait_until(lambda: len(found := curve(influx)) == 30 and found[290] == damage, 60)
            wait_until(lambda: "influxdb_outbox_depth 0" in service.request("/metrics")[1])
            influx.query("DROP MEASUREMENT fatigue")
            done = spanlife("rebuild-influx", *common, "--json")
            assert service.stop() == 0
    assert json.loads(done.stdout) == {"details": 1, "points": 33, "refused": 0}, done.stderr
    assert_true_curve(influx, STRAIN)
    influx.query(f"DROP DATABASE {influx.database}")
    failed = spanlife("rebuild-influx", *common)
    assert failed.returncode == 2 and "create the database" in failed.stderr
