"""Values printed in the papers and in other packages' examples, each with our way to it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from spanlife.counting import count
from spanlife.damage import curve, miner
from spanlife.damage.cracks import repeats_to_critical
from spanlife.damage.inspection import METHODS
from spanlife.damage.life_settings import CrackSettings
from spanlife.damage.loading import Loading
from spanlife.damage.methods import aashto, concrete, nchrp, reinforcement, safety, semilog
from spanlife.damage.methods.fitting import fit_curve
from spanlife.damage.methods.tgl13500 import tgl13500
from spanlife.damage.methods.uic778 import uic_index
from spanlife.damage.rules import heins_murad_alpha, life
from spanlife.damage.spectrum import Spectrum

KSI = 6.894757293168361
EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
REFERENCE = EXAMPLES.parent / "reference"
LEVELS_KSI = (9.5, 11.3, 13.0, 17.4, 21.75)
# Fisher and Viest, Table 1: minimum and mean range in ksi, and cycles to cracking.
BRIDGE_CRACKS = np.array(
    [
        (10.7, 13.3, 556_900),
        (13.8, 13.6, 536_000),
        (16.5, 12.8, 536_000),
        (10.5, 15.5, 557_300),
        (13.6, 15.7, 536_000),
        (16.1, 15.1, 536_000),
        (14.0, 15.9, 531_500),
        (18.0, 15.8, 531_500),
        (21.1, 15.2, 606_000),
        (18.0, 15.4, 531_500),
        (15.0, 14.0, 535_500),
        (17.9, 13.4, 557_800),
        (9.4, 16.1, 477_900),
        (9.2, 16.4, 477_900),
        (6.7, 17.6, 477_900),
    ]
)


class Value(NamedTuple):
    quantity: str
    printed: str
    """A dash where the source gives the inputs but not this result."""
    ours: float
    recomputed: str = ""
    """By separate arithmetic from the printed inputs, where that differs or is all there is."""

    @property
    def expected(self):
        return self.recomputed or self.printed

    def shown(self):
        """Ours, to as many places as the expected value has."""
        digits, _, exponent = self.expected.partition("e")
        places = len(digits.partition(".")[2])
        grouping = "," if "," in digits else ""
        text = f"{self.ours / 10 ** int(exponent or 0):{grouping}.{places}f}"
        return f"{text}e{exponent}" if exponent else text


def example(name):
    return np.loadtxt(EXAMPLES / name, delimiter=",", skiprows=1).T


def fifths(levels_ksi):
    ranges = np.array(levels_ksi) * KSI
    return Spectrum.of(ranges, curve("heins-murad:cover-plate").life(ranges) / 5)


def share_left(first_ksi, second_ksi):
    plate = curve("heins-murad:cover-plate")
    ranges = np.array([first_ksi, second_ksi]) * KSI
    first, second = plate.life(ranges)
    total = life(Spectrum.of(ranges, [first / 2, second]), plate, "heins-murad").cycles_to_failure
    return (total - first / 2) / second


def nchrp_values():
    ranges, counts = example("hanger.csv")
    rms, cube = (
        life(Spectrum.of(ranges * KSI, counts), curve("nchrp12-12:E"), rule)
        for rule in ("rms", "rmc")
    )
    shape = nchrp.rayleigh(10, 10)
    return [
        Value("RMS range, ksi", "4.38", rms.effective_range_mpa / KSI),
        Value("Cycles", "13.0e6", rms.cycles_to_failure),
        Value("Years in all", "35.6", rms.cycles_to_failure / 365e3),
        Value("Years remaining", "25.6", rms.cycles_to_failure / 365e3 - 10),
        Value("Root-mean-cube, ksi", "-", cube.effective_range_mpa / KSI, "4.99"),
        Value("Years by it", "-", cube.cycles_to_failure / 365e3, "23.8"),
        Value("Rayleigh constant", "1.011", nchrp.CONSTANT),
        Value("C for the mean", "0.230", shape.c_mean),
        Value("C for RMS", "0.378", shape.c_rms),
    ]


def heins_murad_values():
    plate = curve("heins-murad:cover-plate")
    up, down = fifths(LEVELS_KSI), fifths(LEVELS_KSI[::-1])

    def cycles(spectrum, rule):
        return life(spectrum, plate, rule).cycles_to_failure

    # Table 2, with the ranges of CA-1 and CA-2 swapped with those of CA-4 and CA-5.
    tested = np.repeat([9.35, 13.04, 17.4, 21.75], 2)
    lives = [1721500, 1585200, 644500, 518950, 295540, 264600, 138700, 144450]
    fit = fit_curve(tested, lives)
    return [
        Value("N at 9.5 ksi", "-", plate.life(9.5 * KSI), "1,755,431"),
        Value("α at 9.5 ksi", "-", heins_murad_alpha(9.5 * KSI), "7.073"),
        Value("N at 21.75 ksi", "-", plate.life(21.75 * KSI), "148,721"),
        Value("α at 21.75 ksi", "-", heins_murad_alpha(21.75 * KSI), "3.954"),
        Value("α at 1 ksi", "-", heins_murad_alpha(KSI), "44"),
        Value("Life left at 9.5 after half at 21.75", "-", share_left(21.75, 9.5), "0.3213"),
        Value("The reverse", "-", share_left(9.5, 21.75), "0.7106"),
        Value("Blocks low to high", "980,000", cycles(up, "heins-murad"), "982,006"),
        Value("Blocks high to low", "450,000", cycles(down, "heins-murad"), "521,382"),
        Value("Low to high by Miner", "816,600", cycles(up, "miner"), "785,880"),
        Value("High to low by Miner", "816,600", cycles(down, "miner"), "785,880"),
        Value("Intercept fitted to Table 2", "9.158", fit.log10_a, "8.99"),
        Value("Slope fitted to Table 2", "2.98", fit.slope, "2.87"),
    ]


def fisher_viest_values():
    ranges, minima, cycles = example("cover-plate-tests.csv")
    fit = semilog.fit_fisher_viest(ranges * KSI, minima * KSI, cycles)
    minima, ranges, cycles = BRIDGE_CRACKS.T
    misses = np.log10(cycles / curve("fisher-viest:cover-plate").life(ranges * KSI, minima * KSI))
    damage = cycles / curve("aashto:E").life(ranges * KSI)
    return [
        Value("A", "6.827", fit.a, "6.828"),
        Value("B", "-0.0620", fit.b_per_ksi),
        Value("C", "-0.0056", fit.c_per_ksi),
        Value("C2", "0.91", fit.c2),
        Value("Bridge cracks within 0.18 in log N, of 15", "13", (np.abs(misses) <= 0.18).sum()),
        Value("Least damage at a crack on `aashto:E`", "-", damage.min(), "1.02"),
        Value("Greatest", "-", damage.max(), "2.37"),
    ]


def roderick_values():
    ranges, cycles = example("slow-overloads.csv")
    fit = semilog.fit_roderick_rawlings(ranges * KSI, cycles)
    return [Value("Intercept", "-", fit.a, "8.979"), Value("Slope", "-", fit.b_per_ksi, "-0.1022")]


def tgl_values():
    groups = [(6e5, "1.30", ""), (2e5, "1.69", ""), (6e4, "2.20", ""), (2e4, "2.86", "2.85")]
    checks = [(tgl13500(6, cycles), *rest) for cycles, *rest in groups]
    checks += [(tgl13500(6, 2e4, 2 / 3), "3.71", ""), (tgl13500(6, 2e4, 0), "4.83", "4.82")]
    return [Value(f"Factor of {c.duty_group}", a, c.duty_factor, b) for c, a, b in checks]


def grundy_values():
    his = safety.grundy(form="grundy")
    cut = safety.grundy(stress_factor=0.6, form="grundy")
    unbiased = safety.grundy(stress_bias=1, traffic_bias=1, form="grundy")
    return [
        Value("Mean damage", "0.164", his.mean_damage),
        Value("Deviation", "0.373", his.sd_log_damage),
        Value("β", "2.11", his.beta),
        Value("Its probability of failure", "0.0221", his.failure_probability, "0.017"),
        Value("β with ranges cut by 40 %", "3.89", cut.beta, "3.90"),
        Value("β for a mean damage of 0.398", "1.07", unbiased.beta),
        Value("β with m², the default", "-", safety.grundy().beta, "1.47"),
    ]


def sedlacek_values():
    rows = [
        (1.5, "2.30", "2.28", "1.15", "1.14"),
        (2, "3.00", "", "1.20", "1.19"),
        (2.5, "4.00", "3.96", "1.25", "1.24"),
        (3, "5.20", "5.21", "1.30", ""),
    ]
    return [
        value
        for beta, m, m_again, sys, sys_again in rows
        for value in (
            Value(f"γm,N for β = {beta}", m, safety.sedlacek(beta).gamma_m_n, m_again),
            Value(f"γsys,N for β = {beta}", sys, safety.sedlacek(beta).gamma_sys_n, sys_again),
        )
    ]


def material_values():
    socket = reinforcement.cable_anchorage(100, 245, "cast-socket")
    button = reinforcement.cable_anchorage(100, 343, "button-head")
    corley, jsce = reinforcement.corley_bar, reinforcement.jsce_bar
    share = concrete.aci_concrete(10, 0, 30).share_of_strength
    aci_ksi = reinforcement.aci_bar(100, 0).limiting_range_mpa / KSI
    bend = reinforcement.aci_bar(80, -30, bent=True)
    return [
        Value("Corley: limit at a minimum of 31.7, MPa", "151.0", corley(170, 31.7)[0]),
        Value("Corley: limit at a minimum of -2.8, MPa", "162.4", corley(170, -2.8)[0]),
        Value("ACI: concrete's share of strength at 1e7", "0.50", share, "0.52"),
        Value("ACI: limit for bars, ksi", "23.4", aci_ksi),
        Value("ACI: limit at a bend, MPa", "-", bend.limiting_range_mpa, "68.9"),
        Value("JSCE: bar on 90 MPa at 1e5, MPa", "-", jsce(99, 90, 1e5).strength_mpa, "206.0"),
        Value("JSCE: bar on 90 MPa at 1e7, MPa", "-", jsce(99, 90, 1e7).strength_mpa, "103.3"),
        Value("Leonhardt: cast socket, from 1400 kp/cm², MPa", "137", socket.limiting_range_mpa),
        Value("Leonhardt: cast socket, to 1600 kp/cm², MPa", "157", socket.best_range_mpa),
        Value("Leonhardt: button head, 2800 kp/cm², MPa", "275", button.limiting_range_mpa),
    ]


def code_values():
    strengths = {"1e6": "201.58737", "5e6": "117.88901", "2e7": "89.34316", "1e8": "64.75411"}
    blocks = Spectrum.of([120, 90, 70], [2e5, 5e5, 1e6])
    sine = count(100 + 200 * np.sin(np.pi * np.arange(101) / 10))
    growing = aashto.aashto_life("C", 5.987297 * KSI, 1606, growth=0.01, rp=1.007432)
    steady = aashto.aashto_life("C", 4.97913 * KSI, 7200, rp=1.038369)
    crack = CrackSettings(geometry_factor=1.2, critical_depth_mm=40, threshold_n_mm15=0)
    paris = repeats_to_critical(crack, 0.5, Loading(np.array([12.0]), np.ones(1)))
    return [
        *(
            Value(f"`en1993:160` at {n}, MPa", mpa, curve("en1993:160").strength(float(n)))
            for n, mpa in strengths.items()
        ),
        Value("`en1993:71`, three blocks", "1.47118", miner(blocks, curve("en1993:71"))),
        Value("`dnv:W3`, a sine of 10 s", "0.0031716971", miner(sine, curve("dnv:W3"))),
        Value("`aashto:B` at 20 ksi", "1,500,000", curve("aashto:B").life(20 * KSI)),
        Value("AASHTO evaluation, 1 % growth, years", "29.3119", growing.remaining_years),
        Value("AASHTO evaluation, steady traffic, years", "12.115", steady.remaining_years),
        Value("Paris: A = 5.21e-13, Y = 1.2, 12 MPa, 0.5 to 40 mm, cycles", "2.900e8", paris[0]),
        Value("`visual` detection at 75 %, mm", "117.51", METHODS["visual"].size_mm(0.75)),
        Value("`visual` detection at 90 %, mm", "371.72", METHODS["visual"].size_mm(0.90)),
    ]


def published():
    uic = uic_index(12, 50, central_range_mpa=140)
    return {
        "Gurney": [
            Value("Bend of `gurney:90`, MPa", "-", curve("gurney:90").knees_mpa[0], "52.63")
        ],
        "NCHRP 12-12": nchrp_values(),
        "Heins and Murad": heins_murad_values(),
        "Fisher and Viest": fisher_viest_values(),
        "Roderick and Rawlings": roderick_values(),
        "UIC 778": [Value("m of the example", "-3", uic.m)],
        "TGL 13500": tgl_values(),
        "Grundy": grundy_values(),
        "Sedlacek": sedlacek_values(),
        "Other materials": material_values(),
        "SIA rivets": [
            Value("Limit at 1e7, MPa", "58", curve("sia-rivet:80").limit_mpa),
            Value("Cut-off, MPa", "37", curve("sia-rivet:80").cutoff_mpa),
        ],
        "Other packages": code_values(),
    }


def docs_row(source, value):
    cells = source, value.quantity, value.printed, value.recomputed, value.shown()
    return f"| {' | '.join(cells)} |"
