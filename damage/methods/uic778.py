"""UIC leaflet 778 for welded railway bridges, after Siebke (1982).

Every influence is a whole number of steps on the R20 grid, twenty to a decade of stress.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from numpy.typing import ArrayLike

from spanlife.damage.checks import all_positive, finite, positive
from spanlife.damage.spectrum import Spectrum

SLOPE = 3.75
CENTRAL_INDEX = -2
_CENTRAL_LAMBDA_STEP = -6  # 0.5
_WELDED_ONLY = "The leaflet covers welded joints only."
_R20 = "100 112 125 140 160 180 200 224 250 280 315 355 400 450 500 560 630 710 800 900"


class UicIndex(NamedTuple):
    m: int
    lambda_t: float
    permissible_range_mpa: float | None
    """Under load model 71 with its dynamic factor."""
    notes: tuple[str, ...]


class UicLambda(NamedTuple):
    equivalent_range_mpa: float
    """2e6 cycles of it do the damage of 50 years."""
    lambda_t: float
    notes: tuple[str, ...] = ()


def r20(step: int) -> float:
    """The preferred number near 10^(step/20)."""
    decade, place = divmod(step, 20)
    return float(f"{_R20.split()[place]}e{decade - 2}")


def uic_index(
    span_m: float,
    megatonnes_per_year: float,
    first_track_share: float = 1.0,
    opposing_ratio: float = 0.0,
    central_range_mpa: float | None = None,
) -> UicIndex:
    """The index m and the permissible range under load model 71 (UIC 778).

    With two tracks, give the first track's share of the stress if they add, or the second's
    ratio to the first if they oppose. The central range is the weld type's permissible range at
    m = -2: the paper's example implies 140 MPa for type III. A value on a boundary takes the
    less favourable step.
    """
    all_positive(span_m=span_m, megatonnes_per_year=megatonnes_per_year)
    if not 0.5 <= finite("first_track_share", first_track_share) <= 1:
        raise ValueError("first_track_share must be from 0.5 to 1: the more harmful track is first")
    if not 0 <= finite("opposing_ratio", opposing_ratio) <= 1:
        raise ValueError("opposing_ratio must be from 0 to 1")
    if first_track_share < 1 and opposing_ratio > 0:
        raise ValueError("a second track either adds or opposes: give one of the two")
    m = (
        CENTRAL_INDEX
        + (bisect_left((3.6, 4.5, 5.6, 7.1, 10, 14, 28), span_m) - 4)
        + (2 - bisect_right((12, 18, 28, 45), megatonnes_per_year))
        + (3 - bisect_right((0.6, 0.75, 0.9), first_track_share))
        - (opposing_ratio >= 0.71)
    )
    steps = int(m) - CENTRAL_INDEX
    lambda_t = r20(_CENTRAL_LAMBDA_STEP - steps)
    if central_range_mpa is None:
        note = "The figure of weld types is lost from the scan: give central_range_mpa."
        return UicIndex(int(m), lambda_t, None, (note, _WELDED_ONLY))
    central = float(positive("central_range_mpa", central_range_mpa))
    step = max((step for step in range(81) if r20(step) <= central), default=None)
    if step is None:
        raise ValueError("central_range_mpa must be 1 MPa or more")
    notes = () if r20(step) == central else (f"Rounded down to {r20(step):g} MPa on the R20 grid.",)
    return UicIndex(int(m), lambda_t, r20(step + steps), (*notes, _WELDED_ONLY))


def uic_lambda(
    range_mpa: ArrayLike, count: ArrayLike, years: float, uic71_range_mpa: float
) -> UicLambda:
    """λT of a spectrum that covers so many years, against load model 71 (UIC 778)."""
    all_positive(years=years, uic71_range_mpa=uic71_range_mpa)
    equivalent = Spectrum.of(range_mpa, count).equivalent_range(2e6 * years / 50, SLOPE)
    return UicLambda(equivalent, equivalent / uic71_range_mpa, (_WELDED_ONLY,))
