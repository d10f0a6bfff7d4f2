"""Faults that once passed in silence each raise their doubt, and sound records raise none."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy import signal

from spanlife.ledger.intake import import_frames
from spanlife.monitor.doubts import lulls
from spanlife.monitor.doubts.days import DAY as DAY_SIGNS
from spanlife.monitor.doubts.doubt import Signs
from spanlife.monitor.doubts.minutes import MINUTE as MINUTE_SIGNS
from spanlife.operations import corrections
from spanlife.operations.fleet import assess_bridges
from support import spoiling
from support.ledger import DAY, HOUR, MINUTE, MONDAY, cut, every, frame, one_pass, site, trucks
from support.needs import shared_file
from support.numbers import about
from support.railway import TRIGGERED, trains
from support.spoiling import assessed, kinds, pair
from support.ways import AnyLedger

TIME_S = np.arange(60_000) / 100
"""Ten minutes."""
OLD = {"past_traffic": [{"years": 100}]}


def lone(folder, strain, rate_hz=100, gauge=None, **detail):
    frames = cut(strain, every(60 * rate_hz, len(strain)), rate_hz=rate_hz)
    return assessed(folder, site({"rate_hz": rate_hz} | (gauge or {}), **detail), frames)


def beside_sound(folder, strain, sound):
    frames = cut([strain, sound], every(6000, len(sound)), gauges=("g1", "g2"))
    return assessed(folder, pair(), frames)


def noise(size, samples=60_000, seed=5):
    return np.random.default_rng(seed).normal(0, size, samples)


@pytest.mark.parametrize("size", [0.3, 1.0, 2.5, 4.0])
def test_ten_minutes_of_noise_alone_are_no_load(tmp_path, size):
    assessment = lone(tmp_path, noise(size) - 700)
    assert kinds(assessment) == ["no-load"]
    assert assessment.standing() == ("unknown", "The gauge feels no load")


def test_a_gauge_that_never_felt_a_load_has_no_life_and_no_beta(tmp_path):
    assessment = lone(tmp_path, noise(0.8, 25 * 36_000) - 700, rate_hz=10, **OLD)
    assert assessment.standing() == ("unknown", "The gauge feels no load")
    assert (assessment.forecast.design_years, assessment.forecast.beta) == (None, None)
    assert assessment.life_text(None) == "not known"


def test_a_short_record_is_no_doubt(tmp_path):
    assert kinds(lone(tmp_path, noise(1.0, 30_000) - 700)) == []


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("noisy", noise(60)),
        ("noisy", noise(1) * np.linspace(12, 60, 60_000)),
        ("humming", 80 * np.sin(2 * np.pi * 60.02 * TIME_S)),
        ("humming", 80 * np.sin(2 * np.pi * 49.9 * TIME_S)),
        ("humming", 80 * np.sin(2 * np.pi * 50.02 * TIME_S)),
        ("wandering", np.cumsum(noise(6))),
    ],
    ids=["noise", "growing noise", "60 Hz", "50 Hz", "50 Hz in beats", "wet"],
)
def test_what_passes_as_load_is_named_and_is_no_bound(tmp_path, kind, fault):
    assessment = lone(tmp_path, trucks(600) + fault, prior_damage=0)
    assert kind in kinds(assessment)
    assert not assessment.upper_bound


@pytest.mark.parametrize("hz", [3, 11, 24, 33, 45])
def test_a_vibrating_member_is_load(tmp_path, hz):
    strain = trucks(600) + 100 * np.sin(2 * np.pi * hz * TIME_S)
    assessment = lone(tmp_path, strain)
    assert kinds(assessment) == []
    assert assessment.measured.damage == about(one_pass(0.21 * strain), rel=1e-6)
    assert [one.kind for one in assessment.findings.warnings] == ["vibration"] * (hz > 100 / 6)


def test_a_standing_load_is_load(tmp_path):
    strain = trucks(600) + 300 * np.interp(TIME_S, [100, 104, 300, 304], [0, 1, 1, 0])
    assert kinds(lone(tmp_path, strain)) == []


def test_a_notch_that_takes_a_hum_away_is_no_doubt(tmp_path):
    hum = 80 * np.sin(2 * np.pi * 50.02 * np.arange(120_000) / 200)
    assessment = lone(tmp_path, trucks(600, rate_hz=200) + hum, rate_hz=200, notch_hz=[50])
    assert kinds(assessment) == []


def test_noise_that_is_over_stays_a_doubt_until_its_time_is_excluded(tmp_path):
    strain = trucks(2400)
    strain[:60_000] += noise(60)
    with AnyLedger(site(), tmp_path, lambda: MONDAY + HOUR) as ledger:
        import_frames(ledger, "north", cut(strain, every(6000, len(strain))))
        (doubt,) = next(assess_bridges(ledger)).doubts
        assert doubt.text.startswith(
            "From 2026-01-05 00:00:00 UTC to 2026-01-05 00:10:00 UTC, noise"
        )
        exclusion = corrections.exclude(MONDAY, MONDAY + 10 * MINUTE)
        corrections.apply(ledger, "north", "weld", exclusion, "engineer", "noise")
        assert kinds(next(assess_bridges(ledger))) == []


@pytest.mark.parametrize("share", [0.0, 0.1, 0.3])
def test_a_gauge_that_comes_loose_after_100_s_beside_a_sound_one(tmp_path, share):
    strain = trucks(600)
    strain[10_000:] = -700 + share * (strain[10_000:] + 700) + noise(0.6, 50_000)
    assessment = beside_sound(tmp_path, strain, trucks(600))
    assert kinds(assessment) in (["loose"], ["no-load"])
    assert assessment.upper_bound


def test_a_sound_gauge_is_not_blamed_for_its_noisy_neighbour(tmp_path):
    other = trucks(900)
    other[20_000:] += noise(200, 70_000)
    assert kinds(beside_sound(tmp_path, trucks(900), other)) == []


def test_a_stuck_gauge(tmp_path):
    strain = trucks(1800)
    strain[100_050:] = strain[100_050]
    assert kinds(lone(tmp_path, strain)) == ["stuck"]


def test_clipping_at_a_rate_too_low_for_screening_to_see(tmp_path):
    assert kinds(lone(tmp_path, trucks(600, rate_hz=20).clip(max=-480), rate_hz=20)) == ["clipped"]


def test_a_coarse_gauge_is_neither_clipped_nor_filtered(tmp_path):
    assert kinds(lone(tmp_path, trucks(600).round())) == []


def test_a_removed_pulse_is_at_stake_and_more_so_if_a_neighbour_felt_it(tmp_path):
    strain, other = trucks(600), trucks(600, seed=1)
    strain[30_100] += 1500
    alone = beside_sound(tmp_path / "a", strain, other)
    assert kinds(alone) == ["removed-damage"]
    low, high = alone.findings.bracket
    assert (low, high) == about((alone.measured.damage, one_pass(0.21 * strain)), rel=1e-5)
    other[30_101] += 400
    assert kinds(beside_sound(tmp_path / "b", strain, other)) == ["shared-pulse", "removed-damage"]


def test_sentinels_and_dropouts_put_nothing_at_stake(tmp_path):
    strain = trucks(600)
    strain[30_100], strain[40_100:40_110] = -9999, 0
    assert kinds(lone(tmp_path, strain)) == []


def test_a_burst_that_is_flagged_and_counted(tmp_path):
    strain = trucks(600)
    strain[30_100:30_300] += noise(400, 200)
    assessment = lone(tmp_path, strain)
    assert "flagged-damage" in kinds(assessment)
    assert assessment.findings.bracket[0] == about(one_pass(0.21 * trucks(600)), rel=0.1)


def test_readings_that_conflict(tmp_path):
    with AnyLedger(site(), tmp_path, lambda: MONDAY + HOUR) as ledger:
        for seed in (0, 1):
            import_frames(ledger, "north", [frame(trucks(60, seed))])
        assert kinds(next(assess_bridges(ledger))) == ["conflict"]


def test_concrete_that_swings_into_tension(tmp_path):
    concrete = {"curve": "jsce-concrete:30", "modulus_mpa": 30_000, "gate_mpa": 0.5}
    assert kinds(lone(tmp_path / "a", trucks(600), dead_load_mpa=-6, **concrete)) == ["reversal"]
    assert kinds(lone(tmp_path / "b", -trucks(600), dead_load_mpa=-6, **concrete)) == []


def test_three_of_four_records_missing_against_the_gauges_own_past(tmp_path):
    quiet = TRIGGERED | {"longest_quiet_s": 100_000}
    frames = trains(range(28)) + trains(range(28, 35))[::4]
    assessment = assessed(tmp_path, site(quiet, prior_damage=0), frames)
    assert assessment.measured.coverage == about(1.0)
    assert kinds(assessment) == ["missing-passages"]
    assert "about 25% as many" in assessment.doubts[0].text


@pytest.mark.parametrize(("step", "expected"), [(4, ["missing-passages"]), (1, [])])
def test_records_missing_against_the_timetable(tmp_path, step, expected):
    quiet = site(TRIGGERED | {"longest_quiet_s": 100_000}, passages_per_year=4 * 365.25)
    assert kinds(assessed(tmp_path, quiet, trains(range(28))[::step])) == expected


def test_lighter_traffic_on_all_gauges_is_no_doubt_and_on_one_it_is(tmp_path):
    frames = spoiling.triggered_trains(np.random.default_rng(3), 20)
    own, other = (spoiling.only(frames, gauge) for gauge in ("g1", "g2"))

    def lighter(records):
        return records[:48] + spoiling.changed(records[48:], lambda x: -700 + 0.6 * (x + 700))

    both = assessed(tmp_path / "a", pair(TRIGGERED), lighter(own) + lighter(other))
    assert kinds(both) == []
    assert kinds(assessed(tmp_path / "b", pair(TRIGGERED), lighter(own) + other)) == ["loose"]


def lerelva_trains(change, rate_hz):
    """The real train, doubled, six times a day."""
    train = 2e6 * np.loadtxt(shared_file("lerelva-train.txt"))[::4, 1]
    return [frame(change(train), MONDAY + n * DAY // 6, rate_hz) for n in range(12)]


@pytest.mark.parametrize(
    ("change", "rate_hz", "keys", "expected"),
    [
        (lambda x: x, 256, {}, []),
        (lambda x: x[::64], 4, {}, ["too-slow"]),
        (lambda x: x, 256, {"lowpass_hz": 2}, ["filtered"]),
        (
            lambda x: signal.sosfiltfilt(signal.butter(4, 2, fs=256, output="sos"), x),
            256,
            {},
            ["filtered"],
        ),
        (lambda x: x.clip(max=x[0] + 0.6 * (x.max() - x[0])), 256, {}, ["clipped"]),
    ],
    ids=["sound", "4 Hz", "the detail's filter", "the logger's filter", "clipped"],
)
def test_the_real_train(tmp_path, change, rate_hz, keys, expected):
    riveted = site(TRIGGERED | {"rate_hz": rate_hz}, curve="en1993:36", prior_damage=0.9, **keys)
    assessment = assessed(tmp_path, riveted, lerelva_trains(change, rate_hz))
    assert kinds(assessment) == expected
    life = assessment.life_text(assessment.forecast.design_years)
    assert (life.startswith("at most") or life == "not known") == bool(expected)


def test_one_dead_spell_does_not_excuse_the_next():
    rows = np.zeros(14, DAY_SIGNS)
    rows["day"], rows["minutes"] = 20_000 + np.arange(14), 1440
    rows["first_minute"], rows["lull_at_start"] = 1440 * rows["day"], 1440
    for day in (*range(8), 11):
        loaded = 100, 50.0, 10, 60, 10, rows["first_minute"][day] + 1429
        rows[
            [
                "loaded",
                "response_mpa",
                "lull_at_start",
                "longest_lull",
                "lull_at_end",
                "last_load_minute",
            ]
        ][day] = loaded
    (doubt,) = lulls.no_load(Signs(rows, np.empty(0, MINUTE_SIGNS), 0.21), {})
    assert doubt.seen.startswith(
        "Since 2024-10-15 23:50:00 UTC, the gauge has felt no load in 2 days"
    )


def test_a_blip_does_not_make_a_dead_gauge_healthy(tmp_path):
    strain = noise(0.8, 25 * 36_000) - 700
    strain[600:620] += 60 * np.hanning(20)
    assessment = lone(tmp_path, strain, rate_hz=10, **OLD)
    assert (assessment.standing()[0], assessment.forecast.beta) == ("unknown", None)


def test_loud_noise_alone_gives_no_life_either(tmp_path):
    assessment = lone(tmp_path, noise(8, 25 * 36_000) - 700, rate_hz=10, **OLD)
    assert (assessment.life_text(None), assessment.forecast.beta) == ("not known", None)


def test_the_timetable_still_counts_after_a_year(tmp_path):
    quiet = site(TRIGGERED | {"longest_quiet_s": 100_000}, passages_per_year=4 * 365.25)
    assert kinds(assessed(tmp_path, quiet, trains(range(370))[::4])) == ["missing-passages"]


def with_axles(days, depth):
    """Trains of one range, with axle cycles of this share of it."""
    axles = 1 - depth * np.sin(np.arange(401) * np.pi / 25) ** 2
    return [replace(one, values=-700 + (one.values + 700) * axles) for one in trains(days)]


def test_passages_that_lose_their_cycles_and_keep_their_peak(tmp_path):
    frames = with_axles(range(14), 0.9) + with_axles(range(14, 21), 0.0)
    assessment = assessed(tmp_path, site(TRIGGERED, prior_damage=0), frames)
    assert kinds(assessment) == ["fewer-cycles"]


@pytest.mark.parametrize(
    ("shares", "days"), [([0.7], 2), ([1, 0.2], 6)], ids=["a little", "at times"]
)
def test_a_gauge_that_is_partly_loose_after_some_days_beside_a_sound_one(tmp_path, shares, days):
    frames = spoiling.triggered_trains(np.random.default_rng(3), 12, per_day=8)
    own, other = (spoiling.only(frames, gauge) for gauge in ("g1", "g2"))
    own[8 * days :] = [
        replace(one, values=-700 + (one.values + 700) * share)
        for one, share in zip(own[8 * days :], cycle(shares))
    ]
    assert kinds(assessed(tmp_path, pair(TRIGGERED), own + other)) == ["loose"]


def test_a_young_triggered_gauge_whose_records_go_flat(tmp_path):
    flat = [replace(one, values=np.full((1, 401), 7.0)) for one in trains(range(4, 7))]
    assessment = assessed(tmp_path, site(TRIGGERED, prior_damage=0), trains(range(4)) + flat)
    assert "no-load" in kinds(assessment)
    # Six years of 365.25 days from the first record, whatever life the readings give.
    assert (assessment.inspection_ns - MONDAY) // DAY == 2191
