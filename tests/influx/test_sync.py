import gzip
import itertools
import json
from contextlib import contextmanager

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Subject
from spanlife.influx.client import InfluxSettings, InfluxUnavailable, InfluxWriter
from spanlife.influx.sync import InfluxCopy
from spanlife.ingest.mqtt import Publisher
from spanlife.ingest.payloads import encode_json
from spanlife.ingest.settings import MqttSettings
from spanlife.ledger.intake import import_frames
from spanlife.operations import corrections
from spanlife.service.workers.influx import InfluxExporter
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


def test_parts_rate_range_coverage_and_spectrum(ledger, influx):
    # One cycle of 105 MPa a minute, for two days but for one hour.
    minute = np.interp(np.arange(60), [0, 20, 30, 40, 60], [0, 0, 500, 0, 0])
    hours = [hour for hour in range(48) if hour != 30]
    frames = [frame(np.tile(minute, 60), MONDAY + hour * HOUR, rate_hz=1.0) for hour in hours]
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
