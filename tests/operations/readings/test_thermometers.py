"""Strain never waits for its thermometer, and ends up at the right temperature all the same."""

import numpy as np
import pytest

from spanlife.ledger.archiving import Due
from spanlife.ledger.intake import import_frames
from spanlife.ledger.readings.evidence import Evidence
from spanlife.operations.alerting import actions
from spanlife.operations.readings import changing, corrections, jobs, recounting, upkeep
from support.ledger import HOUR, MINUTE, MONDAY, SECOND, forgetful, frame, site_of, trucks
from support.readings import Listening, damage_of

PER_DEGREE = 12


def compensated(period_s=1, details=("weld",), **gauge):
    strain = {"unit": "microstrain", "rate_hz": 100} | gauge
    gauges = {"g1": strain, "t": {"unit": "degC", "rate_hz": 1 / period_s}}
    detail = {"gauge": "g1", "curve": "en1993:71", "overload_mpa": 150}
    detail["temperature"] = {"gauge": "t", "microstrain_per_degc": PER_DEGREE}
    return site_of(gauges, dict.fromkeys(details, detail))


def degrees(values, at_s, period_s=1):
    return frame(values, MONDAY + at_s * SECOND, 1 / period_s, ["t"])


def strain_at(values, at_s):
    return frame(values, MONDAY + at_s * SECOND)


def overloaded(strain):
    strain[1500:1700] += 900 * np.hanning(200)
    return strain


def live(service, now_s, *frames):
    service.now_ns = MONDAY + now_s * SECOND
    service.send(frames)


def told(service, kind):
    """Ever, and with no flush to help."""
    with service.reading() as store:
        return actions.find(store, kind=kind, resolved=True)


def assert_counted(service, strain, detail="weld"):
    """Also after a recount."""
    for _ in range(2):
        total = service.measured(detail)
        assert (total.samples, total.damage) == (len(strain), damage_of(strain, 1e-8))
        recounting.recount(service, "north", who="Ada")


@pytest.fixture
def reads(monkeypatch):
    """Each time that raw readings are fetched."""
    found, raw = [], Evidence.raw
    monkeypatch.setattr(Evidence, "raw", lambda *args: found.append(args) or raw(*args))
    return found


def test_an_overload_just_before_an_outage_is_told_at_once_and_counted(tmp_path):
    before, after = overloaded(trucks(60)), trucks(60, 1)
    with Listening(tmp_path, compensated(600), MONDAY) as service:
        live(service, 1, degrees([15], 0, 600))
        live(service, 480, strain_at(before, 420))
        assert len(told(service, "overload")) == 1
        live(service, 10_860, strain_at(after, 10_800))
        service.settle()
        assert service.found("silence") == []
        assert_counted(service, np.append(before, after))


@pytest.mark.parametrize("readings", [0, 9, 24])
def test_every_train_counts_at_the_last_temperature(tmp_path, readings):
    """The thermometer never reads, dies between two trains, or lives."""
    the_site, trains = compensated(600, triggered=True, longest_quiet_s=7200), []
    with Listening(tmp_path, the_site, MONDAY) as service:
        for number in range(24):
            if number < readings:
                live(service, 600 * number + 1, degrees([15 + number], 600 * number, 600))
            if number % 6 == 0:
                trains.append(trucks(30, number))
                # The train is nearer to the next reading, if that comes.
                warmth = PER_DEGREE * (15 + min(number + 1, readings - 1)) * bool(readings)
                live(
                    service, 600 * number + 400, strain_at(trains[-1] + warmth, 600 * number + 360)
                )
        service.settle()
        assert len(told(service, "silence")) == (readings < 24)
        assert_counted(service, np.concatenate(trains))


def test_a_recount_takes_the_last_reading_from_an_hour_with_no_strain(tmp_path):
    first, second = trucks(30), trucks(30, 1)
    with Listening(tmp_path, compensated(), MONDAY) as service:
        live(service, 30, degrees([15], 0), strain_at(first + 15 * PER_DEGREE, 0))
        live(service, 5400, degrees([20], 5400))
        live(service, 9030, strain_at(second + 20 * PER_DEGREE, 9000))
        assert_counted(service, np.append(first, second))


@pytest.mark.parametrize("period_s", [1, 20])
def test_ordinary_readings_are_counted_in_with_no_job_and_no_flush(tmp_path, period_s):
    strain, temperature = trucks(80), 15 + 0.1 * np.arange(80 // period_s + 1)
    nearest = (np.arange(8000) + 50 * period_s) // (100 * period_s)
    warmed = strain + PER_DEGREE * temperature[nearest]
    with Listening(tmp_path, compensated(period_s), MONDAY) as service:
        for second in range(81):
            if second % period_s == 0:
                live(service, second, degrees([temperature[second // period_s]], second, period_s))
            if second < 80:
                live(service, second + 1, strain_at(warmed[100 * second :][:100], second))
            assert jobs.waiting(service, "north") == []
        service.wait(61)
        assert service.total("north", "weld").damage == damage_of(strain, 1e-8)
        assert_counted(service, strain)


@pytest.mark.parametrize("in_one_frame", [False, True])
def test_a_shared_thermometer_that_starts_late_makes_no_step_in_any_detail(tmp_path, in_one_frame):
    strain = trucks(60)
    late = [strain_at(strain[3000:], 30), degrees(np.full(30, 25), 30)]
    if in_one_frame:
        late = [frame([strain[3000:], np.full(3000, 25)], MONDAY + 30 * SECOND, gauges=["g1", "t"])]
    the_site = compensated(0.01 if in_one_frame else 1, ("weld", "two"))
    with Listening(tmp_path, the_site, MONDAY) as service:
        live(service, 30, strain_at(strain[:3000], 0))
        live(service, 60, *late)
        for detail in ("weld", "two"):
            assert service.total("north", detail).damage == damage_of(strain, 1e-8)
        assert_counted(service, strain, "two")


@pytest.mark.parametrize(("period_s", "batch_s"), [(1, 300), (60, 600), (600, 600)])
def test_a_slow_or_batched_thermometer_is_named_only_once_it_dies(tmp_path, period_s, batch_s):
    strain = trucks(10)
    with Listening(tmp_path, compensated(period_s), MONDAY) as service:
        for end_s in range(100, 4600, 100):
            live(service, end_s, strain_at(strain, end_s - 10))
            service.wait(5)
            if end_s <= 1800 and end_s % batch_s == 0:
                values = np.full(batch_s // period_s, 15)
                # In two commits, of which the second is less late.
                for index, half in enumerate(np.array_split(values, min(2, len(values)))):
                    at_s = end_s - batch_s + index * batch_s // 2
                    service.send([degrees(half, at_s, period_s)])
            if end_s == 1800 + batch_s:
                assert told(service, "silence") == []
        (alert,) = told(service, "silence")
        assert alert.is_open and "thermometer, gauge t" in alert.finding.summary


def test_the_last_temperature_outlasts_its_raw_reading(tmp_path):
    first, second = trucks(30), trucks(30, 1)
    with Listening(tmp_path, forgetful(compensated(60, ("weld", "two"))), MONDAY) as service:
        live(service, 30, degrees([15], 0, 60), strain_at(first + 15 * PER_DEGREE, 0))
        for minute in range(1, 6):
            live(service, 60 * minute, degrees([15 + minute], 60 * minute, 60))
        live(service, 900, strain_at(second + 20 * PER_DEGREE, 870))
        assert jobs.waiting(service, "north") == []
        assert service.measured("two").damage == damage_of(np.append(first, second), 1e-8)


def test_a_correction_of_the_last_reading_reaches_all_that_was_counted_at_it(tmp_path):
    parts = [trucks(30, seed) for seed in range(3)]
    with Listening(tmp_path, compensated(), MONDAY) as service:
        live(service, 30, degrees(np.full(30, 10), 0), strain_at(parts[0], 0))
        live(service, 930, strain_at(parts[1], 900))
        change = corrections.scale(service, "north", ["t"], (MONDAY, MONDAY + MINUTE), 3)
        changing.make(service, change, "Ada", "a wrong factor")
        live(service, 1830, strain_at(parts[2], 1800))
        assert_counted(service, np.concatenate(parts))


@pytest.mark.parametrize("wild_ns", [0, 946_684_799 * SECOND])
def test_a_frame_from_another_century_starts_no_walk(tmp_path, reads, wild_ns):
    strain = trucks(60)
    with Listening(tmp_path, compensated(), MONDAY + MINUTE) as service:
        service.send([frame(strain[:100], wild_ns), frame([15], wild_ns, 1, ["t"])])
        service.send([frame(strain), degrees(np.full(60, 15), 0)])
        assert_counted(service, strain)
    assert len(reads) < 50


@pytest.mark.parametrize("death", ["silent", 0, -9999])
def test_a_long_dead_thermometer_is_not_searched_again(tmp_path, reads, death):
    train, hours = trucks(10), 48
    frames = [degrees([15], 0)]
    for hour in range(hours):
        frames += [strain_at(train, 3600 * hour)]
        frames += [degrees([death], 3600 * hour + 5)] if death != "silent" else []
    with Listening(tmp_path, compensated(), MONDAY + hours * HOUR) as service:
        import_frames(service, "north", frames)
        upkeep.archive(service, Due.ALL)
    with Listening(tmp_path, compensated(), MONDAY + hours * HOUR) as service:
        reads.clear()
        last_hour = MONDAY + (hours - 1) * HOUR, MONDAY + hours * HOUR
        recounting.recount(service, "north", period=last_hour, who="Ada")
        service.send([strain_at(train, 3600 * hours)])
        assert service.measured().damage == damage_of(np.tile(train, hours + 1), 1e-8)
        # The others probe a heavy passage for doubts.
        assert len([gauges for *_, gauges in reads if gauges != {"g1"}]) < 10
