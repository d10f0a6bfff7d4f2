"""Data from a device whose settings differ is kept and named, and counted once they agree."""

import numpy as np
import pytest

from spanlife.alerts.kinds import AlertKind
from spanlife.api.views import devices
from spanlife.edge.centre import admission
from spanlife.ledger.intake import import_frames
from support.edge import Pair
from support.ledger import (
    DAY,
    MPA_PER_MICROSTRAIN,
    SECOND,
    cut,
    feed,
    frame,
    one_pass,
    site,
    site_of,
    trucks,
)
from support.numbers import about

STRAIN = trucks(180)
STRESS = STRAIN * MPA_PER_MICROSTRAIN
GAUGES = {name: {"unit": "microstrain", "rate_hz": 100} for name in ("g1", "g2")}
RECALIBRATED = site({"calibration": 2.0})


def measure(pair, start, end):
    feed(pair.device, cut(STRAIN, [(start, end)]))
    pair.settle()


def summaries(pair):
    return [alert.finding.summary for alert in pair.alerts(AlertKind.DEVICE)]


@pytest.mark.parametrize(
    ("centre", "words"),
    [
        (site(factor=1.5), "weld: factor is 1 on the device and 1.5 here"),
        (site(gate_mpa=1), "gate_mpa is 2 on the device and 1 here"),
        (site(lowpass_hz=20), "lowpass_hz is not set on the device and 20 here"),
        (RECALIBRATED, "0.21 × g1 on the device and 0.42 × g1 here"),
        (site_of(GAUGES, {"weld": {"gauge": "g2", "curve": "en1993:71"}}), "0.21 × g2 here"),
        (site_of(GAUGES, {}), "weld: this site file has no such detail"),
    ],
)
def test_a_difference_is_named_and_the_data_waits_at_the_centre(tmp_path, centre, words):
    with Pair(tmp_path, site(), centre) as pair:
        measure(pair, 0, 8050)
        measure(pair, 8050, 18_000)
        assert all(total.samples == 0 for _, total in pair.centre.totals("north"))
        (summary,) = summaries(pair)
        assert words in summary
        (held,) = devices.of_bridge(pair.centre, "north")[0].held
        assert held.samples == 18_000 and held.reason in summary
        pair.linked = False
        pair.start_centre(site())
        pair.run(10)
        assert pair.total().damage == about(one_pass(STRESS), rel=1e-9)
        assert summaries(pair) == []


def test_mending_the_devices_factor_counts_what_was_held(tmp_path):
    with Pair(tmp_path, site(), site(factor=1.5)) as pair:
        measure(pair, 0, 8050)
        pair.start_edge(site(factor=1.5))
        measure(pair, 8050, 18_000)
        assert pair.total().damage == about(one_pass(1.5 * STRESS), rel=1e-9)
        assert summaries(pair) == []


@pytest.mark.parametrize("order", ["device first", "centre first", "offline"])
def test_a_new_calibration_makes_one_break_whichever_side_is_edited_first(tmp_path, order):
    with Pair(tmp_path, site()) as pair:
        measure(pair, 0, 3000)
        if order != "device first":
            pair.start_centre(RECALIBRATED)
        feed(pair.device, cut(STRAIN, [(3000, 8000)]))
        if order != "offline":
            pair.settle()
        pair.start_edge(RECALIBRATED)
        measure(pair, 8000, 12_450)
        pair.start_centre(RECALIBRATED)
        import_frames(pair.centre, "north", cut(STRAIN, [(12_450, 14_500)]))
        measure(pair, 14_500, 18_000)
        expected = one_pass(STRESS[:8000]) + one_pass(2 * STRESS[8000:])
        assert pair.total().samples == 18_000
        assert pair.total().damage == about(expected, rel=1e-9)


def test_a_new_disk_starts_its_eras_again_and_makes_no_break(tmp_path):
    with Pair(tmp_path, site()) as pair:
        pair.start_edge(RECALIBRATED)
        pair.start_centre(RECALIBRATED)
        measure(pair, 0, 8500)
        pair.start_edge(new_disk=True)
        measure(pair, 8500, 18_000)
        assert pair.total().damage == about(one_pass(2 * STRESS), rel=1e-9)


def test_weights_that_the_centre_never_had_count_only_when_accepted(tmp_path):
    with Pair(tmp_path, RECALIBRATED, site()) as pair:
        measure(pair, 0, 8000)
        pair.start_edge(site())
        measure(pair, 8000, 18_000)
        assert pair.total().damage == about(one_pass(STRESS[8000:]), rel=1e-9)
        assert "recorded as 0.42 × g1, which this site file never had" in summaries(pair)[0]
        with pair.centre.writing() as transaction:
            assert (
                admission.accept(transaction.bridge("north"), "weld", "test", "it was right")
                == 8000
            )
        pair.run(10)
        expected = one_pass(2 * STRESS[:8000]) + one_pass(STRESS[8000:])
        assert pair.total().damage == about(expected, rel=1e-9)
        assert summaries(pair) == []
        with pytest.raises(ValueError, match="nothing"), pair.centre.writing() as transaction:
            admission.accept(transaction.bridge("north"), "weld", "test", "again")


def test_a_detail_that_left_the_devices_file_still_sends_its_history(tmp_path):
    with Pair(tmp_path, site()) as pair:
        feed(pair.device, [frame(STRAIN)])
        pair.start_edge(site_of(GAUGES, {"other": {"gauge": "g2", "curve": "en1993:71"}}))
        pair.settle()
        assert pair.total().damage == about(one_pass(STRESS), rel=1e-9)


def test_data_from_the_future_is_held_and_blocks_nothing(tmp_path):
    with Pair(tmp_path, site()) as pair:
        pair.skew_ns = DAY
        feed(pair.device, [frame(np.zeros(500), pair.clock() + DAY - 9 * SECOND)])
        measure(pair, 0, 18_000)
        pair.run(2 * 86_400, 86_400)
        assert pair.total().samples == 18_000
        assert "ahead of this machine's clock" in summaries(pair)[0]
