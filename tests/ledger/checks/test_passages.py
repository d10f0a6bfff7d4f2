import numpy as np
import pytest

from spanlife.ledger.checks import traces as alert_traces
from spanlife.ledger.intake import import_frames
from spanlife.operations import corrections
from spanlife.operations.alerting import actions
from support.alerting import HOOK, Watched, shuffled, strain, watched_site
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    cut,
    every,
    feed,
    forgetful,
    frame,
    one_pass,
    sql,
)
from support.numbers import about


def live(values, step=100, **options):
    return cut(values, every(step, np.shape(values)[-1]), **options)


def correct(ledger, correction):
    corrections.apply(ledger, "north", "weld", correction, who="test", why="a test")


def test_an_overload_is_whole_though_the_record_begins_under_a_load(tmp_path):
    """Its first sample is then the only vote for the unloaded level, and is 30 MPa too high."""
    far_valleys = -np.cos(2 * np.pi * np.arange(11_500) / 6000)
    values = strain(115, (0, 30, 2), (85, 100, 2)) + far_valleys
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        import_frames(ledger, "north", [frame(values)])
        (alert,) = ledger.found("overload")
        assert alert.finding.value == about(100, abs=1)


def test_an_overload_fires_in_the_commit_that_passes_the_limit_and_grows_with_its_passage(tmp_path):
    frames = live(strain(30, (10, 120, 8)))
    with Watched(watched_site(overload_mpa=80, location="Span 2"), tmp_path) as ledger:
        feed(ledger, frames[:9])
        with ledger.reading() as store:
            (early,) = actions.find(store, kind="overload")
        assert "at least" in early.finding.summary
        feed(ledger, frames[9:])
        (alert,) = ledger.found("overload")
        assert (alert.id, alert.finding.value) == (early.id, about(120, abs=0.2))
        assert "at least" not in alert.finding.summary
        limit, overload = sorted(ledger.messages(), key=lambda message: message["kind"])
        assert (overload["id"], overload["location"], overload["limit"]) == (alert.id, "Span 2", 80)
        assert (limit["kind"], limit["limit"]) == ("fatigue-limit", about(52.3, abs=0.05))
        assert limit["value"] == alert.finding.value


@pytest.mark.parametrize("seed", range(3))
def test_one_passage_is_one_overload_in_any_order_and_with_repeats(tmp_path, seed):
    train = [(at, 90 + at) for at in range(10, 31, 2)]
    frames = live(strain(90, *train, (55, 100), (75, 100)), 130)
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        feed(ledger, shuffled(frames + frames[::3], seed))
        values = [alert.finding.value for alert in ledger.found("overload")]
        assert values == about([120, 100, 100], abs=0.2)
        assert [message["kind"] for message in ledger.messages()].count("overload") == 3


def test_a_closed_overload_is_not_raised_again_by_a_replay_or_a_recount(tmp_path):
    frames = live(strain(20, (10, 100)))
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        feed(ledger, frames)
        actions.resolve(ledger, ledger.found("overload")[0].id, "Inspected: sound.", "ann")
        feed(ledger, frames)
        correct(ledger, corrections.change({"factor": 1.2}))
        assert ledger.found("overload") == []


def test_a_year_of_thermal_drift_raises_nothing(tmp_path):
    days = np.arange(365 * 12) / 12
    drift_mpa = 20 * np.sin(2 * np.pi * days) + 60 * np.sin(2 * np.pi * days / 365)
    site = watched_site(rate_hz=1 / 7200, overload_mpa=30)
    with Watched(site, tmp_path, MONDAY + 365 * DAY) as ledger:
        import_frames(ledger, "north", [frame(drift_mpa / 0.21, rate_hz=1 / 7200)])
        assert ledger.total("north", "weld").max_range_mpa > 150
        assert ledger.kinds() == []


@pytest.mark.parametrize("rail", [63_000, 4000])
@pytest.mark.parametrize("resumes_at", [1000, 1500])
def test_a_railed_sample_at_the_end_of_a_frame_raises_nothing(tmp_path, rail, resumes_at):
    values = strain(30)
    values[999] = rail
    with Watched(watched_site(overload_mpa=80, damage_levels=[1e-5]), tmp_path) as ledger:
        feed(ledger, cut(values, every(100, 1000)))
        assert ledger.kinds() == []
        feed(ledger, cut(values, [(resumes_at, 2000), (2000, 3000)]))
        assert ledger.found(resolved=True) == []


def test_a_passage_into_the_rail_is_an_overload_of_at_least_that_range(tmp_path):
    values = np.minimum(strain(20, (10, 90, 4)), -500)
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        feed(ledger, live(values))
        (alert,) = ledger.found()
        assert "at least 45." in alert.finding.summary and "rail" in alert.finding.summary


def test_the_raw_passage_of_all_gauges_outlives_the_spool(tmp_path):
    values = np.array([strain(60, (20, 100)), strain(60, (20, 10), seed=2)])
    site = watched_site(2, overload_mpa=80)
    site = forgetful(site)
    with Watched(site, tmp_path) as ledger:
        feed(ledger, live(values, gauges=("g1", "g2")))
        (alert,) = ledger.found("overload")
        feed(ledger, [frame(values[:, :100], MONDAY + MINUTE, gauges=("g1", "g2"))])
        with ledger.reading() as store:
            assert sql(ledger, "SELECT count(*) FROM spool") == [(1,)]
            traces = actions.passage(store, alert.id)
    for row, gauge in enumerate(("g1", "g2")):
        samples = (traces[gauge].times_ns - MONDAY) // 10**7
        assert samples[0] < 1600 and samples[-1] > 2400 and (np.diff(samples) == 1).all()
        assert (traces[gauge].readings == values[row, samples]).all()


def test_trimming_drops_the_oldest_raw_passages_but_none_of_an_open_alert(tmp_path):
    site = watched_site(
        overload_mpa=80, alerts={"passages_mb": 0}, disabled_alerts=["fatigue-limit"]
    )
    site = forgetful(site)
    with Watched(site, tmp_path) as ledger:
        feed(ledger, live(strain(120, (20, 100), (60, 100), (100, 100))))
        first, second, third = ledger.found("overload")
        feed(ledger, [frame(strain(1), MONDAY + 2 * MINUTE)])
        actions.resolve(ledger, second.id, "No crack.", "ann")

        def kept():
            with ledger.reading() as store:
                traces = [
                    alert_traces.read(store.bridge("north"), alert)
                    for alert in (first, second, third)
                ]
            return [len(trace["g1"].readings) if trace else 0 for trace in traces]

        ledger.wait(60)
        before = kept()
        ledger.wait(3600)
        assert min(before) > 500 and kept() == [before[0], 0, before[2]]


def test_a_months_import_is_one_summary(tmp_path):
    receivers = HOOK | {"duty": {"url": "mailto://127.0.0.1"}}
    site = watched_site(receivers=receivers, overload_mpa=80, damage_levels=[1e-5])
    with Watched(site, tmp_path, MONDAY + 40 * DAY) as ledger:
        for day in range(30):
            import_frames(ledger, "north", [frame(strain(20, (10, 90 + day)), MONDAY + day * DAY)])
            ledger.wait(2)
            assert ledger.messages() == []
        ledger.wait(10)
        (summary,) = ledger.messages("duty")
        assert (summary["kind"], summary["evidence"]["count"]) == ("overload", 30)
        assert summary["value"] == about(119, abs=0.2)
        assert ledger.kinds() == ["damage", "fatigue-limit", "overload"]
        assert len(summary["also"]) == 2
        assert sorted(message["kind"] for message in ledger.messages()) == ledger.kinds()


def test_unanswered_overloads_stop_at_ten_unless_one_is_clearly_worse(tmp_path):
    trucks = [(10 + 20 * i, 100) for i in range(14)] + [(290, 150)]
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        feed(ledger, live(strain(300, *trucks), 2000))
        counts = [alert.finding.evidence["count"] for alert in ledger.found("overload")]
        assert counts == [1] * 9 + [5, 1]


def test_hourly_imports_stop_at_ten_unanswered_overloads_too(tmp_path):
    with Watched(watched_site(overload_mpa=80), tmp_path, MONDAY + DAY) as ledger:
        for hour in range(13):
            import_frames(ledger, "north", [frame(strain(20, (10, 100)), MONDAY + hour * HOUR)])
            ledger.wait(11)
            ledger.messages()
        assert len(ledger.found("overload")) == 10


def test_each_damage_level_fires_once_in_the_commit_that_passes_it(tmp_path):
    values = strain(100, *[(5 + 10 * i, 50) for i in range(10)])
    one = one_pass(strain(10, (5, 50)) * 0.21)
    levels = [0.3 + 2.75 * one, 0.3 + 6.75 * one, 0.9]
    with Watched(watched_site(prior_damage=0.3, damage_levels=levels), tmp_path) as ledger:
        raised = []
        for one_frame in live(values, 1000):
            feed(ledger, [one_frame])
            raised.append(len(ledger.messages()))
        assert raised == [0, 0, 1, 0, 0, 0, 1, 0, 0, 0]


ONE_CYCLE = (100 / 71) ** 3 / 2e6


def waves(seconds):
    """Microstrain: from 0 to 100 MPa and back, once a second."""
    return 50 / 0.21 * (1 - np.cos(2 * np.pi * np.arange(100 * seconds + 1) / 100))


def hump(range_mpa, samples=100):
    return range_mpa / 0.21 * np.sin(np.pi * np.arange(samples + 1) / samples)


def sine(range_mpa, seconds):
    return range_mpa / 0.42 * np.sin(2 * np.pi * np.arange(100 * seconds) / 100)


@pytest.mark.parametrize(
    ("parts", "ranges_mpa"),
    [
        pytest.param([hump(100, 50)], [100], id="a passage with no lead-in"),
        pytest.param(
            [hump(100), np.zeros(3000), hump(90), np.zeros(300)], [100, 90], id="and one more"
        ),
        pytest.param(
            [np.zeros(300), hump(85)[:45], [np.nan], hump(85)[46:], np.zeros(300)],
            [85],
            id="a sample missing beside the peak",
        ),
        pytest.param([sine(40, 30), np.zeros(1500), hump(70), np.zeros(300)], [], id="two under"),
        pytest.param([sine(100, 400)], [100], id="a load that never rests"),
        pytest.param([np.zeros(15), sine(70, 400)], [], id="and one under the limit"),
        pytest.param([1500 * np.exp(-np.arange(500) / 4)], [], id="an amplifier that settles"),
    ],
)
def test_overloads_of_plain_shapes_have_their_true_ranges(tmp_path, parts, ranges_mpa):
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        feed(ledger, live(np.concatenate(parts)))
        found = ledger.found("overload", resolved=True)
        assert [alert.finding.value for alert in found] == about(ranges_mpa)


@pytest.mark.parametrize("first_mpa", [90, 100, 110])
def test_two_passages_that_a_gap_joined_become_two_overloads(tmp_path, first_mpa):
    values = np.concatenate(
        [np.zeros(300), hump(first_mpa), np.zeros(1100), hump(100), np.zeros(300)]
    )
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        for bounds in ((1490, len(values)), (0, 410), (410, 1490)):
            feed(ledger, cut(values, [bounds]))
            found = ledger.found("overload", resolved=True)
        assert [alert.finding.value for alert in found] == about([first_mpa, 100])


def test_a_piece_that_seems_to_join_two_overloads_withdraws_neither(tmp_path):
    """The first piece starts under load, so the quiet after it looks like a load."""
    values = np.concatenate([np.zeros(300), hump(100), np.zeros(2100), hump(100), np.zeros(300)])
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        for bounds in ((340, 410), (2490, len(values)), (410, 1900), (0, len(values))):
            feed(ledger, cut(values, [bounds]))
            found = ledger.found("overload", resolved=True)
        assert [alert.state for alert in found] == ["firing"] * 2


def test_drift_in_frames_out_of_order_tells_nobody(tmp_path):
    with Watched(watched_site(overload_mpa=80), tmp_path) as ledger:
        for one in shuffled(live(np.linspace(0, 700, 180_000), 6000), 1):
            feed(ledger, [one])
            ledger.flush()
            assert ledger.messages() == []
        assert ledger.found(resolved=True)
        ledger.wait(11)
        assert (ledger.messages(), ledger.kinds()) == ([], [])


def test_a_level_passed_in_a_records_last_samples_is_told_unless_they_are_wild(tmp_path):
    with Watched(watched_site(damage_levels=[49.95 * ONE_CYCLE]), tmp_path / "true") as ledger:
        feed(ledger, live(waves(50)))
        assert [m["kind"] for m in ledger.messages()].count("damage") == 1
    with Watched(watched_site(damage_levels=[49.6 * ONE_CYCLE]), tmp_path / "false") as ledger:
        feed(ledger, live(np.append(waves(50)[:-50], 550)))
        assert ledger.total("north", "weld").damage > 49.6 * ONE_CYCLE
        ledger.wait(5)
        assert ledger.found("damage") == []


def test_a_level_that_the_estimate_for_gaps_passes_is_told_as_such_and_withdrawn(tmp_path):
    with Watched(watched_site(damage_levels=[300 * ONE_CYCLE]), tmp_path) as ledger:
        feed(ledger, [frame(waves(20)[:-1]), frame(waves(20), MONDAY + 620 * SECOND)])
        assert ledger.found("damage") == []
        ledger.wait(3)
        (alert,) = ledger.found("damage")
        assert alert.finding.value == about(640 * ONE_CYCLE, rel=0.01)
        assert f"Without the estimate for gaps it is {40 * ONE_CYCLE:.3g}" in alert.finding.summary
        feed(ledger, [frame(np.zeros(60_000), MONDAY + 20 * SECOND)])
        assert ledger.found("damage") == []


def test_a_gap_that_is_filled_at_once_raises_nothing(tmp_path):
    with Watched(watched_site(damage_levels=[50 * ONE_CYCLE]), tmp_path) as ledger:
        feed(ledger, [frame(waves(20)[:-1]), frame(waves(20), MONDAY + 620 * SECOND)])
        assert ledger.found("damage") == []
        ledger.wait(1)
        feed(ledger, [frame(np.zeros(60_000), MONDAY + 20 * SECOND)])
        ledger.wait(10)
        assert ledger.found("damage", resolved=True) == []


def test_the_estimate_for_an_old_gap_grows_with_new_damage(tmp_path):
    """With 100 s missing and 20 + n s measured, n cycles make n (120 + n) / (20 + n) in all."""
    with Watched(watched_site(damage_levels=[45 * ONE_CYCLE]), tmp_path) as ledger:
        feed(ledger, [frame(np.zeros(1000)), frame(np.zeros(1000), MONDAY + 110 * SECOND)])
        ledger.wait(5)
        told = []
        for one in live(waves(12)[:-1], start_ns=MONDAY + 120 * SECOND):
            feed(ledger, [one])
            told.append([m["kind"] for m in ledger.messages()].count("damage"))
        assert told == [0] * 10 + [1, 0]


def test_two_short_records_months_apart_raise_nothing_on_the_forecast(tmp_path):
    with Watched(watched_site(), tmp_path, MONDAY + 200 * DAY) as ledger:
        feed(ledger, [frame(waves(20)), frame(waves(20), MONDAY + 199 * DAY)])
        ledger.wait(120)
        ledger.wait(5)
        assert ledger.kinds() == ["damage"] * 3 + ["fatigue-limit"]


def test_a_recount_that_removes_the_cause_withdraws_the_alert_and_says_so(tmp_path):
    values = strain(200, (30, 150), (150, 60))
    with Watched(watched_site(overload_mpa=80, damage_levels=[2e-6]), tmp_path) as ledger:
        feed(ledger, live(values, 2000))
        assert len(ledger.messages()) == 3
        correct(ledger, corrections.exclude(MONDAY, MONDAY + MINUTE))
        (limit,) = ledger.found()
        assert (limit.kind, limit.finding.value) == ("fatigue-limit", about(60, abs=0.2))
        ledger.wait(10)
        other, message = ledger.messages()
        assert {other["kind"], message["kind"]} == {"overload", "damage"}
        assert (message["event"], message["state"]) == ("withdrawn", "resolved")
        assert message["outcome"].startswith("A recount removed the cause")
        with ledger.reading() as store:
            steps = [entry.step for entry in actions.with_history(store, message["id"]).history]
        assert steps == ["raised", "withdrawn"]


def test_a_repair_is_the_outcome_of_the_damage_alerts_and_arms_them_again(tmp_path):
    site = watched_site(prior_damage=0.6, overload_mpa=80)
    with Watched(site, tmp_path) as ledger:
        feed(ledger, live(strain(20, (10, 100)), 1000))
        correct(ledger, corrections.repair(MONDAY + 10 * MINUTE, {}))
        assert ledger.kinds() == ["overload"]
        (damage,) = ledger.found("damage", resolved=True)
        assert "repaired" in damage.outcome and not damage.withdrawn
        feed(ledger, live(strain(20, (10, 60)), 1000, start_ns=MONDAY + HOUR // 2))
        assert ledger.kinds() == ["fatigue-limit", "overload"]


@pytest.mark.parametrize(("truck_s", "kinds"), [(400, ["step"]), (300, [])])
def test_a_lasting_step_is_an_alert_only_with_a_passage(tmp_path, truck_s, kinds):
    values = strain(800, (truck_s, 30, 4))
    values[40_000:] += 200
    with Watched(watched_site(), tmp_path) as ledger:
        feed(ledger, live(values, 6000))
        assert ledger.kinds() == kinds
        correct(ledger, corrections.rezero(MONDAY + 400 * SECOND))
        assert ledger.kinds() == []
