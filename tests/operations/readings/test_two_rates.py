"""One gauge at two rates: the same signal is quiet, and another is a conflict."""

import numpy as np
import pytest

from spanlife.ledger.intake import import_frames
from spanlife.ledger.readings.evidence import Evidence
from spanlife.monitor.readings.sorting import Fate
from spanlife.operations.alerting import actions
from spanlife.operations.readings import recounting
from support.campaign import SITE, A, Campaign
from support.ledger import MONDAY, SECOND, cut, every, frame, site, trucks
from support.numbers import about
from support.readings import Listening, damage_of
from support.records import saved, table_text

TRUE = trucks(70)
TRUE[5870:6170] += 900 * np.hanning(300)
QUIET = trucks(70, 3, 200, (20, 30))
ORDERS = ["fast first", "slow first", "in turn", "slow late"]


def arriving(order, fast, slow):
    if order == "slow late":
        return fast + slow
    first, second = (fast, slow) if order == "fast first" else (slow, fast)
    ranked = [(one.last_ns // SECOND, 0, n, one) for n, one in enumerate(first)]
    ranked += [(one.last_ns // SECOND, 1, n, one) for n, one in enumerate(second)]
    if order == "in turn":
        ranked = [(at, (at + rank) % 2, n, one) for at, rank, n, one in ranked]
    return [one for *_, one in sorted(ranked, key=lambda row: row[:3])]


def sorted_again(service, window_s):
    counts = np.zeros(Fate.MISSING, int)
    with service.reading() as store:
        for start_ns in range(MONDAY, MONDAY + 70 * SECOND, window_s * SECOND):
            end_ns = start_ns + window_s * SECOND
            context = start_ns - 3 * SECOND, end_ns + 3 * SECOND
            for one in Evidence(store.bridge("north")).sorter(*context, ["g1"]).sorted:
                counts += one.counts(one.piece.frame.columns_within(start_ns, end_ns))[0]
    return tuple(counts)


@pytest.mark.parametrize(
    ("order", "rows"), [*((order, 200) for order in ORDERS), ("slow first", 14)]
)
def test_a_faster_logger_on_the_same_id_is_one_conflict(tmp_path, order, rows):
    fast, slow = cut(QUIET, every(rows, 14_000), rate_hz=200), cut(TRUE, every(100, 7000))
    with Listening(tmp_path, site(overload_mpa=150)) as service:
        service.send(arriving(order, fast, slow), per_commit=7)
        (alert,) = service.about_readings()
        assert (alert.kind, "different rates" in alert.finding.summary) == ("conflict", True)
        (overload,) = service.found("overload")
        assert overload.finding.value == about(0.21 * np.ptp(TRUE[5800:6200]), abs=1)
        with service.reading() as store:
            assert actions.passage(store, overload.id)["g1"].readings.max() == TRUE.max()
        counts = service.counts()
        assert (counts.kept, counts.received) == (14_000, 21_000)
        assert alert.finding.evidence["readings"] == counts.conflicting
        assert sorted_again(service, 70) == sorted_again(service, 7) == counts
        assert recounting.recount(service, "north", who="Ada").lacking == {}
        assert (service.counts(), service.measured().samples) == (counts, 14_000)


@pytest.mark.parametrize("order", ["fast first", "slow first"])
def test_vibration_about_the_same_mean_is_another_signal(tmp_path, order):
    slow = cut(-700 + 200 * np.sin(np.arange(500) * 0.6), every(100, 500))
    with Listening(tmp_path) as service:
        service.send(arriving(order, cut(QUIET[:800], every(4, 800), rate_hz=200), slow))
        assert len(service.about_readings()) == 1


def lower_rate(fast, how, by):
    if how == "filtered":
        taps = np.sinc(np.arange(-10 * by, 10 * by + 1) / by) * np.hamming(20 * by + 1)
        return np.convolve(np.pad(fast, 10 * by, "edge"), taps / taps.sum(), "valid")[::by]
    means = fast.reshape(-1, by).mean(axis=1)
    return {"decimated": fast[::by], "means": means, "rounded": means.round()}[how]


@pytest.mark.parametrize("order", ["fast first", "slow first"])
@pytest.mark.parametrize(("by", "late_ms"), [(2, 4), (20, -7)])
@pytest.mark.parametrize("how", ["decimated", "means", "rounded", "filtered"])
def test_the_same_signal_at_two_rates_is_quiet(tmp_path, how, by, late_ms, order):
    strain = (trucks(30, rate_hz=200) + 700) / (20 if how == "rounded" else 1) + 0.4
    strain[2001:2400] += 300 * np.exp(-np.arange(399) / 80) * np.sin(np.arange(399) / 4)
    values, rows = lower_rate(strain, how, by), 200 // by
    bounds = [(max(start, 1), end) for start, end in every(rows, len(values))]
    slow = cut(values, bounds, MONDAY + late_ms * 10**6, rows)
    with Listening(tmp_path) as service:
        service.send(arriving(order, cut(strain, every(200, 6000), rate_hz=200), slow))
        assert (service.about_readings(), service.counts().conflicting) == ([], 0)
        assert service.measured().damage == damage_of(strain)


def test_a_slow_table_is_not_compared(tmp_path):
    with Listening(tmp_path) as service:
        import_frames(service, "north", [frame(np.zeros(70), rate_hz=1), frame(TRUE)])
        assert (service.about_readings(), service.counts()) == ([], (7000, 0, 0, 70))


@pytest.mark.parametrize("wrong_first", [False, True])
@pytest.mark.parametrize("remedy", ["undo", "replace"])
def test_another_bridges_faster_file_is_told_until_it_is_mended(tmp_path, wrong_first, remedy):
    campaign, quiet = Campaign(tmp_path, SITE + "overload_mpa = 40\n"), (QUIET + 700).round(2)
    times = np.datetime64("2024-07-01T12:00") + np.arange(7999) * np.timedelta64(5, "ms")
    text = table_text("time,a,b\n", np.datetime_as_string(times), quiet[:7999], quiet[:7999])
    wrong, right = saved(tmp_path, text, "south.csv"), campaign.file(0)
    done = {path: campaign.add(path) for path in (right, wrong)[:: -1 if wrong_first else 1]}
    assert any("conflict" in line for line in done[right if wrong_first else wrong]["warnings"])
    (alert,) = campaign.alerts("conflict")
    assert f"The faster, in import {done[wrong]['audit_id']}, counts" in alert.finding.summary
    told = [one.finding.value for one in campaign.alerts("overload") if one.is_open]
    assert max(told) == about(0.21 * np.ptp(A[0]), abs=1)
    if remedy == "undo":
        campaign.correct("--undo", done[wrong]["audit_id"])
    else:
        campaign.add(right, "--replace", "--why", "the right file")
    assert [one for one in campaign.alerts("conflict") if one.is_open] == []
    assert (campaign.total().samples, campaign.total().damage) == (4000, damage_of(A[0]))
