import numpy as np
import pytest
from scipy.integrate import quad

from spanlife.damage.cracks import grow, growth_mm_per_cycle, repeats_to_critical
from spanlife.damage.inspection import METHODS, Inspection, detection
from spanlife.damage.life_settings import CrackSettings
from spanlife.damage.loading import Loading
from support.numbers import about

EXAMPLE = CrackSettings(geometry_factor=1.2, critical_depth_mm=40, threshold_n_mm15=0)


def loading(range_mpa, count):
    return Loading(np.array(range_mpa, float), np.array(count, float))


def test_paris_worked_example_cycle_by_cycle():
    grown = grow(EXAMPLE, 0.5, loading(np.full(4000, 12), np.full(4000, 1e5)))
    assert grown.critical_after * 1e5 == about(2.900e8, rel=2e-3)
    assert grown.depth_mm == 40


@pytest.mark.parametrize("law", ["simplified", "two-stage"])
def test_a_spectrum_that_crosses_the_threshold_matches_direct_integration(law):
    spectrum = {15: 5000, 30: 200, 70: 3}

    def per_cycle(k):
        two_stage = 2.1e-17 * k**5.1 if k < 144 else 1.29e-12 * k**2.88
        return (k >= 63) * (two_stage if law == "two-stage" else 5.21e-13 * k**3)

    def per_mm(a):
        return 1 / sum(n * per_cycle(1.12 * s * (np.pi * a) ** 0.5) for s, n in spectrum.items())

    joins = [(63 / 1.12 / s) ** 2 / np.pi for s in (15, 30)]
    expected = quad(per_mm, 0.5, 20, points=joins, limit=200)[0]
    ours = repeats_to_critical(
        CrackSettings(law=law), 0.5, loading([*spectrum], [*spectrum.values()])
    )
    assert ours[0] == about(expected, rel=0.02)


def test_the_two_stages_meet_where_the_standard_says():
    below, above = growth_mm_per_cycle(CrackSettings(law="two-stage"), np.array([143.0, 145.0]))
    assert below == about(2.1e-17 * 143**5.1)
    assert above == about(1.29e-12 * 145**2.88)


def test_order_matters_when_large_cycles_lift_small_ones_over_the_threshold():
    large_first = grow(CrackSettings(), 1.0, loading([100, 28], [1e5, 5e6])).depth_mm
    small_first = grow(CrackSettings(), 1.0, loading([28, 100], [5e6, 1e5])).depth_mm
    step = 5.21e-13 * (1.12 * np.pi**0.5) ** 3 / 2
    assert small_first == about((1 - step * 1e11) ** -2, rel=2e-3)
    assert large_first == about((1 - step * (1e11 + 28**3 * 5e6)) ** -2, rel=2e-3)


def test_a_crack_under_the_threshold_rests_and_a_critical_one_has_no_life():
    assert repeats_to_critical(CrackSettings(), 1.0, loading([20], [1]))[0] == np.inf
    assert repeats_to_critical(CrackSettings(), 20.0, loading([20], [1]))[0] == 0


def test_visual_detection_is_even_at_its_median_size():
    assert METHODS["visual"].probability([0, 37.15]).tolist() == [0, 0.5]


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_impossible_depths_are_refused(bad):
    for call in (repeats_to_critical, grow):
        with pytest.raises(ValueError, match="depth"):
            call(EXAMPLE, bad, loading([12], [1]))
    with pytest.raises(ValueError, match="depth"):
        Inspection(0, "visual", bad)


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(ValueError, match="eddy-current"):
        detection("hammer")
