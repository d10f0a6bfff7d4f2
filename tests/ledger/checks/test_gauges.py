"""A gauge that sticks, one that only rests, and the alerts on faults and silence."""

import numpy as np
import pytest

from spanlife.api.views.gauge_faults import GaugeFaults
from spanlife.api.views.gauges import gauges
from spanlife.operations.alerting import actions
from support.alerting import Watched, shuffled, strain, watched_site
from support.edge import Pair
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    counted,
    cut,
    every,
    feed,
    frame,
    site_of,
    trucks,
)
from support.numbers import about

RATE_HZ = 20
A_MINUTE = 60 * RATE_HZ
SITE = watched_site(rate_hz=RATE_HZ, disabled_alerts=["fatigue-limit"])


@pytest.fixture
def both_ways():
    """To save time, only the tests here that take `way` run twice."""


def lively(minutes, seed=0):
    return trucks(60 * minutes, seed, RATE_HZ)


def held(minutes, level=-700.0):
    return np.full(round(minutes * A_MINUTE), level)


def at(minute, values, gauges=("g1",)):
    return frame(values, MONDAY + minute * MINUTE, RATE_HZ, gauges)


def live(ledger, one):
    ledger.now_ns = one.last_ns
    feed(ledger, [one])


def health(ledger):
    return gauges(ledger, "north", GaugeFaults(ledger).of("north", rest_s=0))[0].health


def test_a_gauge_that_comes_back_stuck_is_faulty_until_it_recovers(tmp_path, way):
    with Watched(SITE, tmp_path, MONDAY) as ledger:
        live(ledger, at(0, lively(10)))
        seen = []
        for minute in range(40, 50):
            live(ledger, at(minute, held(1)))
            seen.append(health(ledger))
        assert seen == ["ok"] * 4 + ["fault"] * 6
        (message,) = (m for m in ledger.messages() if m["kind"] == "gauge-fault")
        assert message["evidence"]["kinds"] == ["stuck"]
        for minute in range(50, 370, 40):
            live(ledger, at(minute, held(40)))
        (alert,) = ledger.found("gauge-fault")
        assert alert.today.value == about(5.5 * 3600, abs=1)
        assert alert.finding.time_ns == MONDAY + 40 * MINUTE
        assert ledger.total("north", "weld").usable_ns == about(10 * MINUTE)

        actions.resolve(ledger, alert.id, "", "ann")
        assert health(ledger) == "fault"
        live(ledger, at(370, lively(61)))
        assert health(ledger) == "ok"
        assert ledger.total("north", "weld").usable_ns == about(71 * MINUTE, abs=2 * SECOND)


def with_nulls(values):
    return np.where(np.random.default_rng(1).random(len(values)) < 0.01, np.nan, values)


STUCK = {
    "after a silence, at another level": [at(0, lively(2)), at(200, held(10, -300))],
    "after days": [at(0, lively(2)), at(5000, held(10))],
    "a coarse gauge, with no silence and no jump": [at(0, np.r_[lively(5).round(), held(10)])],
    "a loud gauge": [
        at(0, lively(5) + np.random.default_rng(2).normal(0, 8, 5 * A_MINUTE)),
        at(6, held(10)),
    ],
    "with nulls": [at(0, with_nulls(lively(2))), at(55, with_nulls(held(10)))],
    "at one value and then another": [at(0, lively(2)), at(9, np.r_[held(9), held(9, -699)])],
    "again soon after it recovered": [
        at(0, lively(2)),
        at(10, held(100)),
        at(111, lively(2)),
        at(120, held(10)),
    ],
}


@pytest.mark.parametrize("case", STUCK)
def test_a_lively_gauge_that_holds_one_value_leaves_a_gap(tmp_path, case):
    frames = STUCK[case]
    minutes = sum(one.length for one in frames) // A_MINUTE
    held_minutes = {"at one value and then another": 18, "again soon after it recovered": 110}
    sound_ns = (minutes - held_minutes.get(case, 10)) * MINUTE
    total, faults = counted(tmp_path, frames, SITE)
    assert total.usable_ns == about(sound_ns, abs=4 * SECOND)
    assert {fault.kind for fault in faults} == {"stuck"} and len(faults) <= 2


def coarse(level, seed=0):
    """Whole microstrain, with a tenth of one as noise."""
    return np.round(level + np.random.default_rng(seed).normal(0, 0.1, len(level)))


SECONDS = np.arange(12 * A_MINUTE) / RATE_HZ
TRAIN = (
    200 * np.hanning(2 * A_MINUTE) ** 0.5 * (1 + 0.03 * np.sin(5 * SECONDS[: 2 * A_MINUTE]) ** 2)
)
RESTING = {
    "a coarse gauge between trains": [at(0, coarse(np.r_[held(9), TRAIN - 700, held(180)]))],
    "one that flickered before a silence": [at(0, coarse(held(40, -700.5))), at(90, held(60))],
    "one that drifts": [at(0, coarse(np.linspace(-700.5, -703, 240 * A_MINUTE)))],
    "a sine with no noise": [at(0, np.r_[200 * np.sin(np.pi * SECONDS / 3), held(20, 0)])],
    "a slow one, before a silence": [at(0, 40 * np.sin(SECONDS / 7)), at(20, held(20, 0))],
    "humps with no noise": [
        at(0, np.r_[300 * np.sin(np.pi * SECONDS / 6).clip(0) ** 2, held(20, 0)])
    ],
    "a brief hold": [at(0, lively(5)), at(6, held(4))],
}


@pytest.mark.parametrize("case", RESTING)
def test_a_gauge_that_may_be_at_rest_stays_usable(tmp_path, case):
    total, faults = counted(tmp_path, RESTING[case], SITE)
    assert (total.usable_ns, faults) == (total.samples * SECOND // RATE_HZ, [])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rest_minutes", "usable_minutes"), [(0, 3), (4, 3 + 4 + 500)])
def test_the_verdict_does_not_depend_on_order(tmp_path, seed, rest_minutes, usable_minutes):
    """The rest that shows the gauge to be coarse may come last, and so may its noise."""
    frames = [at(0, lively(1)), at(10, lively(2))]
    frames += [at(3, held(rest_minutes))] if rest_minutes else []
    long = cut(held(500), every(100 * A_MINUTE, 500 * A_MINUTE), MONDAY + HOUR, RATE_HZ)
    frames = shuffled(long + frames[:-1], seed) + frames[-1:]
    assert counted(tmp_path, frames, SITE)[0].usable_ns == usable_minutes * MINUTE


@pytest.mark.parametrize(("flat", "usable_minutes"), [("a", 5), ("b", 5), ("t", 15)])
def test_one_stuck_gauge_spoils_a_sum_but_a_thermometer_does_not(tmp_path, flat, usable_minutes):
    keys = {"rate_hz": RATE_HZ}
    table = {name: {"unit": "ue"} | keys for name in "ab"} | {"t": {"unit": "degC"} | keys}
    detail = {"gauges": {"a": 1.5, "b": -0.5}, "curve": "en1993:71"}
    detail["temperature"] = {"gauge": "t", "microstrain_per_degc": 12}
    first = [lively(5, 1), lively(5, 2), held(5, 15)]
    second = [held(10) if name == flat else lively(10, 3) for name in "ab"] + [held(10, 15)]
    frames = [at(0, first, "abt"), at(6, second, "abt")]
    total, _ = counted(tmp_path, frames, site_of(table, {"weld": detail}))
    assert total.usable_ns == usable_minutes * MINUTE


def test_a_centre_finds_the_gauge_stuck_too(tmp_path):
    with Pair(tmp_path, SITE) as pair:
        feed(pair.device, [at(0, lively(2)), at(55, held(10))])
        pair.device.flush()
        pair.settle()
        assert pair.total().usable_ns == 2 * MINUTE
        assert pair.alerts("gauge-fault")[0].finding.value == about(600, abs=1)


def test_an_open_fault_says_how_long_it_has_lasted_by_now(tmp_path, way):
    with Watched(SITE, tmp_path, MONDAY) as ledger:
        dead = np.r_[lively(1), held(13, -9999)]
        bounds = [(0, 71 * RATE_HZ), (71 * RATE_HZ, 5 * A_MINUTE), (5 * A_MINUTE, len(dead))]
        frames = cut(dead, bounds, rate_hz=RATE_HZ)
        for one, lasted in zip(frames, ("11 s", "4 min", "13 min"), strict=True):
            live(ledger, one)
            (alert,) = ledger.found("gauge-fault")
            assert f"lasting {lasted}" in alert.today.summary
            assert (
                f"lasting {lasted}"
                in gauges(ledger, "north", GaugeFaults(ledger).of("north", rest_s=0))[0].note
            )
        assert [message["kind"] for message in ledger.messages()] == ["gauge-fault"]


THREE = ("g1", "g2", "g3")


def speak(ledger, heard, minutes):
    for _ in range(minutes):
        if heard:
            values = [strain(1)] * len(heard)
            feed(ledger, [frame(values, ledger.now_ns - DAY // 48, gauges=heard)])
        ledger.wait(60)
    return [message["event"] for message in ledger.messages()]


@pytest.mark.parametrize(
    ("flapping", "has_cleared"), [(THREE[:2], True), (THREE[:2], False), ((), True)]
)
def test_another_gauges_silence_is_told_and_a_flapping_one_is_not(
    tmp_path, way, flapping, has_cleared
):
    with Watched(watched_site(3, alerts={"silence_s": 100}), tmp_path) as ledger:
        turns = [(THREE, 1), (flapping, 3), (THREE, 1), (flapping, 3)]
        assert [speak(ledger, *turn) for turn in turns] == [
            [],
            ["raised"],
            ["resolved"],
            ["raised"],
        ]
        actions.acknowledge(ledger, ledger.found()[0].id, "ann")
        assert speak(ledger, THREE, 1) + speak(ledger, flapping, 3) == []
        others = ("g1", "g3") if has_cleared else ("g1",)
        assert speak(ledger, THREE, has_cleared) + speak(ledger, others, 3) == ["worsened"]
        (alert,) = ledger.found()
        assert alert.state == "firing" and "g2" in alert.finding.evidence["gauges"]
        assert speak(ledger, THREE, 1) + speak(ledger, others, 3) == []
