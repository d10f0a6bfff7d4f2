import math
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from spanlife.counting import count
from spanlife.damage import curve, curve_names, miner
from spanlife.damage.catalogue import families
from spanlife.damage.settings import CurveDefinition, CurveSettings
from spanlife.damage.spectrum import Spectrum
from support.numbers import about
from support.published import KSI, REFERENCE

RANGES = np.geomspace(1, 400, 300)


def test_every_curve_has_a_source_and_a_life_that_falls_with_range():
    for name in curve_names():
        each = curve(name.upper())
        lives = each.life(RANGES)
        assert each.name == name
        assert each.source
        assert (lives[1:] <= lives[:-1]).all(), name
        assert each.life(0.0) == math.inf


def test_the_table_for_kernels_gives_every_curves_life():
    for each in map(curve, curve_names()):
        for range_mpa in (*RANGES[::25], *each.knees_mpa, each.cutoff_mpa or 1.0):
            rows = [row for row in each.table if range_mpa >= row[0]]
            logs = [a - m * math.log10(range_mpa) - per * range_mpa for _, a, m, per in rows]
            assert each.life(range_mpa) == about(10 ** logs[0] if logs else math.inf)


def test_knees_leave_no_step():
    for each in map(curve, set(curve_names()) - {"arema-rivet:drilled"}):
        for knee in each.knees_mpa:
            assert each.life(knee * (1 - 1e-12)) == about(each.life(knee), rel=1e-9)


def test_gurneys_damage_is_continuous_at_the_bend_and_jumps_at_a_cut_off():
    assert curve("gurney:90").life([52.632, 52.633]) == about(1e7, rel=1e-4)
    assert curve("gurney:90").life(52.6323 / 2) == about(32e7, rel=1e-4)
    assert curve("gurney-cutoff:90").life([41.77, 41.78]) == about([math.inf, 2e7], 1e-3)
    assert curve("gurney-limit:90").life([52.63, 52.64]) == about([math.inf, 1e7], 1e-3)
    assert curve("gurney:77.5").life(77.5) == about(2e6)


@pytest.mark.parametrize(
    ("name", "knee", "limit", "cutoff"),
    [
        ("en1993:71", 52.3, 52.3, 28.7),
        ("en1993:36", 26.5, 26.5, 14.6),
        ("en1993-shear:100", None, 45.7, 45.7),
        ("en1993-starred:36", 23.4, 23.4, 14.8),
        ("en1993-2025-welded:50", 0.585 * 50, 0.585 * 50, 0.369 * 50),
        ("en1993-2025-light-notch:100", 100, 100, 64.7),
        ("en1993-2025-sharp-notch:100", 100, 100, 45.7),
        ("en1993-2025-lattice:100", 72.5, 72.5, 56.1),
        ("bs5400:B", 100.3, 100.3, None),
        ("bs5400:S", 82.2, 82.2, None),
        ("bs7608-1993:W", 25.1, 25.1, None),
        ("bs7608:C", 49.4, 78.2, None),
        ("bs7608:D", 31.2, 53.4, None),
        ("bs7608:S2", None, 36.6, None),
        ("aashto:E'", None, 17.9, None),
        ("arema-rivet:drilled", 7.65 * KSI, 6 * KSI, 6 * KSI),
        ("iiw:90", 52.63, 52.63, None),
        ("dnv:B1", 106.97, 106.97, None),
        ("dnv:F3", 32.75, 32.75, None),
        ("en1992:welded-bar", 58.5, None, None),
        ("en1999:71-7", None, 62.3, 40.6),
        ("jrc-rivet:71", 52.3, 52.3, 28.7),
        ("sia-rivet:80", None, 58, 36.6),
    ],
)
def test_knees_limits_and_cut_offs_are_those_listed(name, knee, limit, cutoff):
    each = curve(name)
    found = (each.knees_mpa or (None,))[-1], each.limit_mpa, each.cutoff_mpa
    assert found == tuple(mpa and about(mpa, rel=4e-3) for mpa in (knee, limit, cutoff))


@pytest.mark.parametrize(
    ("name", "range_mpa", "cycles"),
    [
        ("bs5400:C", 50, 1e7 * (78.2 / 50) ** 5.5),
        ("bs7608:C", 30, 1.47e16 / 30**5),
        ("bs7608:D", 20, 1.48e15 / 20**5),
        ("dnv:D", 30, 10**15.606 / 30**5),
        ("aashto:C", 100, 1.44e12 / 100**3),
        ("arema-rivet:punched", 5 * KSI, 2.183e9 / 5**3),
        ("arema-rivet:drilled", 10 * KSI, 2.183e9 / 10**3),
        ("arema-rivet:drilled", 8 * KSI, 4.446e9 / 8**3),
        ("arema-rivet:drilled", 7 * KSI, 2.465e15 / 7**9.5),
        ("jrc-rivet:71", 100, 2e6 * 0.71**3),
        ("sia-rivet:80", 116, 1e7 / 2**5),
        ("en1992:bar", 100, 1e6 * 1.625**9),
        ("en1999:32-4.3", 20, 5e6 * (32 * 0.4 ** (1 / 4.3) / 20) ** 6.3),
    ],
)
def test_lives_follow_the_printed_equations(name, range_mpa, cycles):
    assert curve(name).life(range_mpa) == about(cycles, rel=5e-3)


@pytest.mark.parametrize(
    "name",
    [
        "bs5400:D",
        "iiw:90",
        "iiw-shear:80",
        "arema-rivet:punched",
        "aashto-rivet:C",
        "jrc-rivet:71",
        "sia-rivet:80",
        "veritas-bar:420",
    ],
)
def test_a_result_on_a_recalled_constant_says_so(name):
    assert CurveSettings(curve=name).curve_warnings()[0].startswith("Unconfirmed")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("roderick-rawlings:welded", "fits only the single-point tests"),
        ("tgl13500:6", "νk of equation 5"),
        ("uic778:80", "safety margin of 2.5"),
        ("jsce-bar:straight", "material factor"),
        ("jsce-concrete:30", "material factor γm of 1.5"),
        ("jsce-concrete-lightweight-wet:30", "material factor γm of 1.5"),
        ("veritas-concrete:30", "no cracks"),
    ],
)
def test_a_curve_names_what_its_paper_asks_for_and_it_leaves_out(name, said):
    assert said in " ".join(CurveSettings(curve=name).curve_warnings())


def test_the_docs_name_every_family():
    page = (REFERENCE / "curves.md").read_text(encoding="utf-8")
    assert [name for name in families() if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("en1993:72", "Did you mean en1993:71"),
        ("en1933:71", "Did you mean en1993:71"),
        ("ashto:E", "Did you mean aashto:E"),
        ("dnv:Z", "dnv has B1, B2"),
        ("gurney:0", "above zero"),
        ("gurney:nan", "above zero"),
        ("gurney:-90", "above zero"),
        ("en1999:25", "a strength in MPa and a slope"),
        ("", "spanlife curves"),
    ],
)
def test_a_mistyped_name_gets_advice(typed, advice):
    with pytest.raises(ValueError, match=advice):
        curve(typed)


def test_names_as_people_type_them():
    assert curve(" AASHTO: e’ ").name == "aashto:E'"
    assert curve("en1993:71.0").name == "en1993:71"


@pytest.mark.parametrize("bad", [-1.0, math.nan, math.inf, "wide", [50, -1]])
def test_a_bad_range_is_refused(bad):
    with pytest.raises(ValueError, match="a stress range must be"):
        curve("en1993:71").life(bad)


def test_life_keeps_the_shape_of_its_input():
    assert isinstance(curve("en1993:71").life(100), float)
    assert curve("en1993:71").life(np.full((2, 3), 71)) == about(np.full((2, 3), 2e6))
    assert miner(count([]), curve("aashto:E")) == 0


def test_importing_curves_loads_no_heavy_library():
    code = (
        "import sys, spanlife.damage as d; d.curve('dnv:D');"
        "print({'scipy', 'pydantic', 'numba'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_factor_is_folded_into_the_design_curve():
    detail = CurveSettings(
        curve="en1993:80",
        gamma_mf=1.35,
        gamma_ff=1.1,
        thickness_mm=50,
        net_section_factor=1.15,
        corrosion_factor=1.2,
    )
    plain = 1.15 * 1.2 * 2**0.2
    listed = curve("en1993:80")
    assert detail.plain_curve({}).life(RANGES) == about(listed.life(RANGES * plain))
    assert detail.design_curve({}).life(RANGES) == about(listed.life(RANGES * plain * 1.485))
    assert detail.design_curve({}).limit_mpa == about(58.9 / plain / 1.485, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"curve": "en1993:80", "thickness_mm": 12}, 1),
        ({"curve": "dnv:F", "thickness_mm": 50}, 0.5**0.25),
        ({"curve": "bs7608-1993:F", "thickness_mm": 32}, 0.5**0.25),
        ({"curve": "bs7608:D", "thickness_mm": 50, "thickness_exponent": 0}, 1),
        ({"curve": "bs5400:F", "thickness_mm": 50}, 1),
    ],
)
def test_thickness_corrections(keys, factor):
    strength = CurveSettings(**keys).design_curve().strength(2e6)
    assert strength == about(factor * curve(keys["curve"]).strength(2e6))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"curve": "gurney:90", "joint": "riveted"}, "is for welded details"),
        ({"curve": "uic778:80", "joint": "riveted"}, "is for welded details"),
        ({"curve": "aashto-rivet:D"}, "net-section stress"),
        ({"curve": "jrc-rivet:71", "joint": "welded"}, "is for riveted details"),
        ({"curve": "sia-rivet:80", "joint": "welded"}, "is for riveted details"),
        ({"curve": "aashto-rivet:D", "stress_basis": "nominal"}, "is for net stress"),
        ({"curve": "en1993:71", "stress_basis": "hot-spot"}, "this detail's is hot-spot"),
        ({"curve": "aashto:C", "thickness_mm": 40}, "thickness_mm is not used"),
        ({"curve": "iiw:90", "thickness_mm": 40}, "Unconfirmed: the thickness"),
        ({"curve": "iiw:90"}, "ends life at a damage of 0.5"),
    ],
)
def test_a_curve_that_does_not_fit_is_flagged(keys, warning):
    assert warning in " ".join(CurveSettings(**keys).curve_warnings())


@pytest.mark.parametrize(
    "keys",
    [
        {"curve": "en1993:100", "joint": "welded", "stress_basis": "hot-spot", "thickness_mm": 30},
        {"curve": "aashto-rivet:D", "joint": "riveted", "net_section_factor": 1.15},
    ],
)
def test_a_curve_that_fits_is_not(keys):
    assert CurveSettings(**keys).curve_warnings() == []


@pytest.mark.parametrize(
    ("name", "dead_load", "range_mpa", "log_n"),
    [
        ("fisher-viest:cover-plate", 10 * KSI, 15 * KSI, 6.827 - 0.93 - 0.056),
        ("jsce-bar:straight", 90, 130, 6),
        ("jsce-bar:bent", 90, 65, 6),
        ("jsce-bar:straight", -60, 160, 6),
        ("jsce-concrete:30", -5, 8, 15 * (1 - 8 / (0.9 * 0.85 * 30 - 5))),
        ("veritas-concrete:40", -6, 9, 10 * (1 - 15 / 32) / (1 - 6 / 32)),
        ("jsce-bar:stirrup", 90, 65, 6),
        ("jsce-concrete-lightweight:30", -5, 8, 0.7 * 15 * (1 - 8 / 17.95)),
        ("jsce-concrete-wet:30", -5, 8, 2 / 3 * 15 * (1 - 8 / 17.95)),
        ("veritas-bar:500", 50, 200, 6.5 - 2.3 * 200 / 400 - 0.1),
        ("veritas-bar:500", -50, 200, 6.5 - 2.3 * 200 / 400 + 0.1),
        ("veritas-concrete-shear:2.5", -0.5, 1, 10 * (1 - 1.5 / 2.5) / (1 - 0.5 / 2.5)),
    ],
)
def test_a_curve_that_needs_dead_load_uses_it_and_refuses_without(
    name, dead_load, range_mpa, log_n
):
    design = CurveSettings(curve=name, dead_load_mpa=dead_load, gamma_mf=1.25).design_curve()
    assert design.life(range_mpa / 1.25) == about(10**log_n)
    assert curve(name).scaled(0.8).life(range_mpa * 0.8, dead_load) == about(10**log_n)
    with pytest.raises(ValueError, match="dead_load_mpa"):
        CurveSettings(curve=name).design_curve()
    with pytest.raises(ValueError, match="dead-load stress"):
        miner(Spectrum.of(range_mpa, 1), curve(name))


def test_concrete_refuses_a_compression_with_the_wrong_sign_or_beyond_its_strength():
    with pytest.raises(ValueError, match="is tension"):
        curve("jsce-concrete:30").at_minimum(5)
    with pytest.raises(ValueError, match="no strength left"):
        curve("jsce-concrete:30").at_minimum(-25)


def test_submerged_concrete_ends_at_a_fifth_unless_told_otherwise():
    assert CurveSettings(curve="veritas-concrete:40").miner_limit == 0.2
    assert CurveSettings(curve="veritas-concrete-shear:3").miner_limit == 0.2
    assert CurveSettings(curve="veritas-concrete:40", miner_limit=0.1).miner_limit == 0.1


def test_an_own_curve_can_restate_a_code():
    own = CurveDefinition(strength_mpa=71, slopes=[3, 5], knee_cycles=[5e6], cutoff_cycles=1e8)
    design = CurveSettings(curve="mine").design_curve({"Mine": own.build("Mine")})
    assert design.life(RANGES) == about(curve("en1993:71").life(RANGES))


@pytest.mark.parametrize(
    "keys",
    [
        {"strength_mpa": 0},
        {"strength_mpa": math.nan},
        {"slopes": [3, 5]},
        {"slopes": [3, 3], "knee_cycles": [5e6]},
        {"slopes": [-3]},
        {"slopes": [3, 5], "knee_cycles": [1e6]},
        {"slopes": [3, 5], "knee_cycles": [1e7], "cutoff_cycles": 5e6},
        {"cutoff_mpa": 20, "cutoff_cycles": 1e8},
        {"slope": 3},
    ],
)
def test_an_own_curve_that_makes_no_sense_is_refused(keys):
    with pytest.raises(ValidationError):
        CurveDefinition(**{"strength_mpa": 71, **keys})


@pytest.mark.parametrize("key", ["gamma_mf", "net_section_factor", "corrosion_factor"])
def test_a_factor_given_upside_down_is_refused(key):
    with pytest.raises(ValidationError, match=key):
        CurveSettings(curve="en1993:71", **{key: 0.8})
