"""Loggers that mix rates, lose their clocks or go on sending from a dead gauge."""

import json

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.core.frame import Frame
from spanlife.core.times import YEAR_2000_NS
from spanlife.ingest.payloads import encode_json
from spanlife.ledger import writer
from spanlife.ledger.intake import import_frames
from spanlife.ledger.site import Site
from spanlife.operations import corrections
from spanlife.operations.rejected import replay_all
from support.ledger import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    counted,
    cut,
    every,
    feed,
    frame,
    one_pass,
    site,
    site_of,
    trucks,
)
from support.numbers import about
from support.ways import AnyLedger

STRAIN = trucks(60)
DAMAGE = one_pass(STRAIN * MPA_PER_MICROSTRAIN)
SUM = site_of(
    {name: {"unit": "microstrain"} for name in "ab"},
    {"weld": {"gauges": {"a": 1.5, "b": -0.5}, "curve": "en1993:71"}},
)


def noise(*shape):
    return np.random.default_rng(3).normal(-700, 0.6, shape)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (0, 2, 3, 1), (1, 3, 0, 2)])
@pytest.mark.parametrize("slow_hz", [1 / 60, 1])
def test_a_slow_table_neither_deletes_nor_blocks_a_fast_one(tmp_path, order, slow_hz):
    slow = [frame(noise(round(60 * slow_hz)), MONDAY + n * MINUTE, slow_hz) for n in range(3)]
    frames = [slow[0], frame(STRAIN[:2000], MONDAY + 20 * SECOND), *slow[1:]]
    total, _ = counted(tmp_path, [frames[index] for index in order])
    assert total.damage == about(one_pass(STRAIN[:2000] * MPA_PER_MICROSTRAIN), rel=0.02)
    assert 2000 < total.samples <= 2000 + 160 * slow_hz + 1


def test_rows_either_side_of_a_pause_do_not_pass_for_a_slow_rate(tmp_path):
    stamps_ns = MONDAY + np.array([-HOUR, -HOUR + SECOND // 100, -SECOND])
    rows = Frame(("g1",), noise(1, 3), int(stamps_ns[0]), None, stamps_ns)
    total, _ = counted(tmp_path, [rows, frame(STRAIN)])
    assert (total.samples, total.coverage) == (6003, about(1 / 61, rel=0.01))


def test_mapped_bursts_that_share_a_rounded_start_in_one_message_all_count(tmp_path):
    mapping = {"time": "at", "gauges": {"g1": "v"}}
    bridge = site().bridges["north"].model_dump(exclude_unset=True) | {"mapping": mapping}
    bursts = [
        {"at": MONDAY + start // 100 * SECOND, "v": STRAIN[start:end].tolist()}
        for start, end in every(50, len(STRAIN))
    ]
    with AnyLedger(Site.model_validate({"bridges": {"north": bridge}}), tmp_path) as ledger:
        ledger.deliver(("spanlife/north/strain", json.dumps(bursts).encode()))
        total = ledger.total("north", "weld")
    assert (total.samples, total.damage) == (len(STRAIN), about(DAMAGE))


def test_a_clock_reset_to_2000_opens_no_gap_of_decades(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN)])
        reset = encode_json(frame(noise(10), YEAR_2000_NS))
        ledger.deliver(("spanlife/north/strain", reset))
        assert ledger.total("north", "weld").coverage == 1
        assert replay_all(ledger) == 1
        assert ledger.total("north", "weld").coverage < 1e-6
        since = corrections.change({"monitored_since": "2026-01-01T00:00:00Z"})
        after = corrections.apply(ledger, "north", "weld", since, "Ada", "a wrong clock").after
    assert (after.coverage, after.damage) == (1, about(DAMAGE))


@pytest.mark.parametrize("pause_ns", [0, SECOND, 5 * HOUR])
@pytest.mark.parametrize("gauges", [["g1"], ["a", "b"]])
@pytest.mark.parametrize("order", [1, -1])
def test_a_dead_gauge_stays_dead_across_a_gap(tmp_path, pause_ns, gauges, order):
    strain = noise(len(gauges), 9000)
    strain[-1, 3000:] = 0
    frames = cut(strain, every(500, 6000), gauges=gauges)
    frames += cut(strain, [(6000, 7000), (7000, 9000)], MONDAY + pause_ns, gauges=gauges)
    total, faults = counted(tmp_path, frames[::order], SUM if len(gauges) == 2 else site())
    assert total.max_range_mpa < 3
    assert total.usable_ns == about(30 * SECOND)
    assert {fault.kind for fault in faults} == {"dropout"}


def test_a_gauge_that_comes_back_flat_after_an_outage_adds_no_cycle(tmp_path):
    dead = cut(np.zeros(1000), every(100, 1000), MONDAY + HOUR)
    assert counted(tmp_path, [frame(STRAIN), *dead])[0].damage == about(DAMAGE)


def test_a_triggered_logger_that_records_only_sentinels_is_not_armed(tmp_path):
    frames = [frame(noise(200) if n < 24 else [-9999] * 200, MONDAY + n * HOUR) for n in range(49)]
    total, _ = counted(tmp_path, frames, site({"triggered": True, "longest_quiet_s": 7200}))
    assert total.coverage == about(0.5, abs=1e-3)


@pytest.mark.parametrize("glitch", [False, True])
def test_a_thermometer_may_fill_its_column_only_now_and_then(tmp_path, glitch):
    temperature = np.full(len(STRAIN), np.nan)
    temperature[50::100] = 15 + 0.01 * np.arange(60)
    temperature[950] += 70 * glitch
    gauges = {"g1": {"unit": "ue", "rate_hz": 100}, "t": {"unit": "degC", "rate_hz": 1}}
    compensated = {"gauge": "t", "microstrain_per_degc": 12}
    detail = {"gauge": "g1", "temperature": compensated, "curve": "en1993:71"}
    frames = cut(
        [STRAIN + 0.12 * (np.arange(6000) // 100), temperature], every(500, 6000), gauges=gauges
    )
    total, faults = counted(tmp_path, frames, site_of(gauges, {"weld": detail}))
    assert total.samples == 6000
    if glitch:
        assert [fault.start_ns for fault in faults] == [MONDAY + 9 * SECOND, MONDAY + 10 * SECOND]
    else:
        assert (total.damage, faults) == (about(DAMAGE), [])


def test_a_command_that_outlives_a_site_edit_stops(tmp_path):
    with AnyLedger(site(), tmp_path, as_service=False) as command:
        AnyLedger(site({"calibration": 2}), tmp_path, as_service=True).close()
        with pytest.raises(ValueError, match="run this again"):
            import_frames(command, "north", [frame(STRAIN)])


def test_data_that_arrives_under_a_raised_gate_counts_once_that_is_undone(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        raised = corrections.apply(
            ledger, "north", "weld", corrections.change({"gate_mpa": 70}), "A", "b"
        )
        feed(ledger, [frame(STRAIN)])
        assert corrections.undo(ledger, raised.id, "A", "b").after.damage == about(DAMAGE)


def test_a_factor_raised_in_the_site_file_says_what_the_past_lacks(tmp_path):
    counted(tmp_path, [frame(STRAIN)], site(factor=0.1))
    with AnyLedger(site(), tmp_path) as ledger, ledger.reading() as store:
        (edit,) = (entry for entry in store.audit.entries() if entry.action == "site-edit")
    assert "under 20 MPa" in edit.facts["notes"][0]


def test_a_trial_hides_no_backlog(tmp_path):
    with AnyLedger(site(), tmp_path, as_service=True) as ledger:
        feed(ledger, [frame(noise(1000))])
        corrections.apply(ledger, "north", "weld", corrections.exclude(0, DAY), "", "", trial=True)
        with ledger.record("north", "weld") as record:
            assert record.total().samples == 1000


def test_a_detail_that_cannot_be_counted_is_named_and_loses_nothing(tmp_path, monkeypatch):
    with AnyLedger(site(), tmp_path, as_service=True) as ledger:
        ledger.may_fail = True
        with monkeypatch.context() as patch:
            patch.setattr(writer, "stitch", None)
            feed(ledger, cut(STRAIN, every(500, 6000))[::-1])
            assert [failure.part for failure in ledger.committer.failures] == [
                "counting north/weld"
            ]
        ledger.flush()
        assert ledger.total("north", "weld").damage == about(DAMAGE)
        ledger.deliver()
        assert ledger.committer.failures == []


def unseen_step_alerts(ledger):
    ledger.flush()
    with ledger.reading() as store:
        found = store.alerts.find("north", "weld", AlertKind.SUSPECT_RANGE)
    return [alert for alert in found if alert.is_open and "unloaded level" in alert.finding.summary]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("pause_ns", [SECOND // 100, 40 * MINUTE, 30 * DAY])
def test_a_rezero_during_a_gap_is_named_until_it_is_recorded(tmp_path, pause_ns, order):
    resumes_ns = MONDAY + MINUTE + pause_ns
    later = cut(trucks(180) + 700, every(3000, 18_000), resumes_ns)
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, [frame(STRAIN), *later][::order])
        (alert,) = unseen_step_alerts(ledger)
        assert (alert.finding.time_ns, alert.finding.value) == (
            resumes_ns,
            about(147, abs=1),
        )
        corrections.apply(ledger, "north", "weld", corrections.rezero(resumes_ns), "Ada", "it was")
        assert unseen_step_alerts(ledger) == []
        assert ledger.total("north", "weld").max_range_mpa < 90


def test_frames_lost_inside_passages_and_a_days_warming_are_no_unseen_step(tmp_path):
    holed = trucks(180)
    for start in range(400, len(holed), 1000):
        holed[start : start + 100] = np.nan
    with AnyLedger(site(), tmp_path) as ledger:
        feed(ledger, cut(holed, every(100, len(holed))))
        feed(ledger, [frame(STRAIN + 150, MONDAY + 8 * HOUR)])
        assert unseen_step_alerts(ledger) == []
