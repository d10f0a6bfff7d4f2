"""Between flushes, the service's figures are those that the blocks will give, on dirty data too."""

import numpy as np
import pytest

from spanlife.core.frame import Frame
from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.site import Site
from support.ledger import MONDAY, MPA_PER_MICROSTRAIN, SECOND, one_pass, site_of, sql, trucks
from support.numbers import about
from support.ways import ServiceLedger

STRAIN = {"unit": "microstrain", "rate_hz": 100}
GAUGES = {"g1": STRAIN, "g2": STRAIN, "t": {"unit": "degC", "rate_hz": 1}}
COMPENSATED = {"temperature": {"gauge": "t", "microstrain_per_degc": 12}}
DETAILS = {
    "plain": {"gauge": "g1"},
    "sum": {"gauges": {"g1": 1.0, "g2": -0.4}},
    "filtered": {"gauge": "g1", "lowpass_hz": 20},
    "slowly-filtered": {"gauge": "g2", "lowpass_hz": 4},
    "compensated": {"gauge": "g1"} | COMPENSATED,
    "both": {"gauge": "g2", "lowpass_hz": 10} | COMPENSATED,
}
START_NS = MONDAY - 20 * SECOND
"""So that a minute, an hour and a day end."""


def open_ledger(folder, details=DETAILS, **keys):
    details = {name: {"curve": "en1993:71"} | one | keys for name, one in details.items()}
    return ServiceLedger(site_of(GAUGES, details), folder, lambda: MONDAY + 100 * SECOND)


def send(ledger, *frames):
    ledger.deliver(*(("spanlife/north/strain", encode_binary(f)) for f in frames), timers=False)


def flushes(ledger):
    return dict(sql(ledger, "SELECT id, revision FROM details"))


def assert_they_equal_the_record(ledger, second):
    with ledger.reading() as snapshot:
        read = [record.total() for record in ledger.records(snapshot, "north")]
    for (detail, running), total in zip(ledger.totals("north"), read, strict=True):
        where = f"{detail.id} at {second} s"
        assert (running.samples, running.last_ns) == (total.samples, total.last_ns), where
        assert running.damage == about(total.damage, rel=1e-9), where
        assert running.max_range_mpa == about(total.max_range_mpa, rel=1e-9), where
        assert running.coverage == about(total.coverage, abs=1e-6), where
    return read


def dirty_frames(random, seconds, null_share, thermometer):
    """Each second's, in their order of arrival."""
    values = np.array([trucks(seconds, seed) for seed in random.integers(1000, size=2)])
    values[random.random(values.shape) < null_share] = np.nan
    for start in random.integers(values.shape[1], size=4 * bool(null_share)):
        values[:, start : start + random.integers(3, 150)] = np.nan
    degrees = (12 + np.cumsum(random.normal(0, 0.15, seconds + 9))).round(2)
    degrees[random.random(len(degrees)) < 3 * null_share] = -127
    for second in range(seconds):
        t0_ns = START_NS + second * SECOND + int(random.integers(3_000_000))
        rows = values[:, 100 * second : 100 * second + 100]
        if thermometer == "in the frame":
            own = np.full((1, 100), np.nan)
            own[0, 37] = degrees[second]
            yield [Frame(("g1", "g2", "t"), np.vstack((rows, own)), t0_ns, 100.0)]
            continue
        at = second + {"after": 0, "ahead": 3, "behind": -4}[thermometer]
        warmth = Frame(("t",), np.array([[degrees[at + 4]]]), START_NS + at * SECOND, 1.0)
        yield [Frame(("g1", "g2"), rows.copy(), t0_ns, 100.0), warmth]


@pytest.mark.parametrize("thermometer", ["after", "ahead", "behind", "in the frame"])
@pytest.mark.parametrize("null_share", [0, 0.02, 0.25])
def test_they_equal_the_record_after_every_frame_with_few_flushes(
    tmp_path, null_share, thermometer, seed=0
):
    random, seconds = np.random.default_rng([seed, int(100 * null_share), len(thermometer)]), 36
    with open_ledger(tmp_path) as ledger:
        for second, frames in enumerate(dirty_frames(random, seconds, null_share, thermometer)):
            for frame in frames:
                send(ledger, frame)
            if second in (15, 21):
                ledger.flush()
            read = assert_they_equal_the_record(ledger, second)
        assert all(total.damage > 0 for total in read)
        assert max(flushes(ledger).values()) <= seconds // 2


def test_a_temperature_just_after_a_fault_leaves_the_figures_as_stored(tmp_path):
    values = trucks(20, height=(170, 200))
    values[1480] += 900
    with open_ledger(tmp_path, {"both": DETAILS["both"]}) as ledger:
        for second, row in enumerate(values.reshape(-1, 1, 100)):
            at_ns, degrees = START_NS + second * SECOND, np.array([[12 + second / 10]])
            send(ledger, Frame(("g2",), row, at_ns, 100.0))
            send(ledger, Frame(("t",), degrees, at_ns + SECOND, 1.0))
            assert_they_equal_the_record(ledger, second)


def test_a_flat_start_that_a_gap_ends_makes_no_cycle(tmp_path):
    with open_ledger(tmp_path, {"plain": DETAILS["plain"]}) as ledger:
        send(ledger, Frame(("g1",), np.full((1, 300), 5.0), START_NS, 100.0))
        send(ledger, Frame(("g1",), trucks(3)[np.newaxis], START_NS + 5 * SECOND, 100.0))
        assert ledger.total("north", "plain").damage == 0


@pytest.mark.parametrize("dead_value", [-9999.0, 0.0])
def test_a_gauge_that_stays_dead_is_not_flushed_once_its_fault_is_told(tmp_path, dead_value):
    values = trucks(60)
    values[1000:4500] = dead_value
    values[1500::97] = np.nan
    details, counts = {name: DETAILS[name] for name in ("plain", "filtered")}, []
    with open_ledger(tmp_path, details, fault_s=5) as ledger:
        for second, row in enumerate(values.reshape(-1, 1, 100)):
            send(ledger, Frame(("g1",), row, START_NS + second * SECOND, 100.0))
            read = assert_they_equal_the_record(ledger, second)
            counts.append(flushes(ledger))
        with ledger.reading() as store:
            assert len(store.alerts.find(kind="gauge-fault")) == 2
    assert counts[20] == counts[44] != counts[45]
    assert read[0].coverage == about(25 / 60, abs=0.01)


def test_a_large_sites_routine_forecasts_fall_due_with_its_flush(tmp_path, monkeypatch):
    monkeypatch.setattr(
        Site, "detail_count", lambda _, before_bridge="": 2800 * (not before_bridge)
    )
    with open_ledger(tmp_path, {"plain": DETAILS["plain"]}) as ledger:
        send(ledger, Frame(("g1",), trucks(1)[np.newaxis], START_NS, 100.0))
        [(due_ns,)] = sql(ledger, "SELECT due_ns FROM duties WHERE duty = 'outlook'")
        with ledger.writing() as transaction:
            state = transaction.bridge("north").state
    assert not state.is_due_for_flush(due_ns - 1) and state.is_due_for_flush(due_ns)
    assert due_ns <= ledger.clock() + 400 * SECOND


def test_every_other_value_null_gives_the_one_pass_damage_with_no_flush(tmp_path):
    values = trucks(30, height=(170, 200))
    values[1::2] = np.nan
    with open_ledger(tmp_path, {"plain": DETAILS["plain"]}) as ledger:
        for second, row in enumerate(values.reshape(-1, 1, 100)):
            send(ledger, Frame(("g1",), row, START_NS + second * SECOND, 100.0))
        total = ledger.total("north", "plain")
        assert flushes(ledger) == {"plain": 0}
    assert total.damage == about(one_pass(values * MPA_PER_MICROSTRAIN), rel=1e-6)
    assert total.coverage == about(0.5, abs=1e-3)


def test_an_overload_is_told_at_once_and_the_quiet_after_it_is_not_flushed(tmp_path):
    values = np.random.default_rng(0).normal(-700, 0.6, 9000)
    for start, height in ((1000, 200), (4000, 150)):
        values[start : start + 200] += height * np.hanning(200)
    told = []
    with open_ledger(tmp_path, {"plain": DETAILS["plain"]}, overload_mpa=25) as ledger:
        for second, row in enumerate(values.reshape(-1, 1, 100)):
            send(ledger, Frame(("g1",), row, START_NS + second * SECOND, 100.0))
            with ledger.reading() as store:
                told.append([alert.finding for alert in store.alerts.find(kind="overload")])
        assert flushes(ledger)["plain"] <= 8
    assert [len(told[second]) for second in (9, 11, 39, 41, 89)] == [0, 1, 1, 2, 2]
    assert [one.value for one in told[50]] == about([150 * 0.21, 200 * 0.21], abs=0.8)
    assert not any("at least" in one.summary for one in told[50])


def test_overloads_close_together_are_told_as_soon_as_with_a_flush_at_every_frame(tmp_path):
    values = np.random.default_rng(0).normal(-700, 0.6, 2000)
    values[500:800] += 620 * np.hanning(300)
    values[1430:1520] += 560 * np.hanning(90)
    told = {False: [], True: []}
    for always, ranges_mpa in told.items():
        details = {"filtered": DETAILS["filtered"]}
        with open_ledger(tmp_path / str(always), details, overload_mpa=80) as ledger:
            for second, row in enumerate(values.reshape(-1, 1, 100)):
                send(ledger, Frame(("g1",), row, START_NS + second * SECOND, 100.0))
                if always:
                    ledger.flush()
                ranges_mpa.append(sql(ledger, "SELECT round(range_mpa) FROM overloads ORDER BY 1"))
    assert told[False] == told[True]
    assert told[False][-1] == [(about(560 * 0.21, abs=1),), (about(620 * 0.21, abs=1),)]
