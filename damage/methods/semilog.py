"""Two papers of 1964 in which log N falls in a straight line with stress, not its logarithm."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.catalogue import curve
from spanlife.damage.checks import (
    MPA_PER_KSI,
    Floats,
    columns,
    finite,
    not_negative,
    positive,
)
from spanlife.damage.sn import Curve, Segment

ENDURANCE_CYCLES = 1e6


class SemiLogFit(NamedTuple):
    """log N = a + b × range + c × minimum. The papers print b and c per ksi."""

    a: float
    b_per_ksi: float
    c_per_ksi: float
    c2: float
    """The permissible range falls by 1 - c2 for each MPa of minimum stress."""
    sd_log_n: float
    smallest_mpa: float
    largest_mpa: float
    notes: tuple[str, ...]

    def curve(self, name: str = "fitted") -> Curve:
        """The mean line, with no endurance limit."""
        return Curve(
            name=name,
            source="fitted to tests",
            segments=(Segment(0.0, self.a, 0.0, -self.b_per_ksi / MPA_PER_KSI),),
            sd_log_n=self.sd_log_n,
            deviations_below_mean=0.0,
            calibrated_mpa=(self.smallest_mpa, self.largest_mpa),
            range_per_minimum=1 - self.c2,
            notes=self.notes,
        )


class CoverPlate(NamedTuple):
    range_mpa: float
    min_mpa: float
    cycles_to_crack: float
    permissible_range_mpa: float
    notes: tuple[str, ...]


def fit_fisher_viest(
    range_mpa: ArrayLike,
    min_mpa: ArrayLike,
    cycles: ArrayLike,
    endurance_cycles: float = ENDURANCE_CYCLES,
) -> SemiLogFit:
    """Fit log N = A + B·range + C·minimum to tests (Fisher and Viest).

    As in the paper, a longer life counts as the endurance cycles.
    """
    lives = np.minimum(positive("cycles", cycles), positive("endurance_cycles", endurance_cycles))
    return _fit(lives, positive("range_mpa", range_mpa), finite("min_mpa", min_mpa))


def fit_roderick_rawlings(range_mpa: ArrayLike, cycles: ArrayLike) -> SemiLogFit:
    """Fit log N = A + B·M/S to tests under slow overloads (Roderick and Rawlings).

    The range is the greatest moment over the plastic section modulus, applied from zero.
    """
    return _fit(positive("cycles", cycles), positive("range_mpa", range_mpa))


def _fit(lives: Floats, ranges: Floats, *minima: Floats) -> SemiLogFit:
    for stresses in (ranges, *minima):
        columns(cycles=lives, stresses=stresses)
    design = np.column_stack([np.ones_like(ranges), *(s / MPA_PER_KSI for s in (ranges, *minima))])
    solution, _, rank, _ = np.linalg.lstsq(design, np.log10(lives))
    if rank < design.shape[1] or len(lives) <= rank:
        raise ValueError(
            f"the fit needs over {design.shape[1]} tests, in which each stress varies on its own"
        )
    a, b, c = (float(value) for value in (*solution, 0.0)[:3])
    if b > -1e-9:
        raise ValueError("life does not fall with stress in these tests: no curve fits them")
    residuals = np.log10(lives) - design @ solution
    sd = math.sqrt(residuals @ residuals / (len(lives) - rank))
    notes = ("This is a mean line, and holds only within the stresses tested.",)
    return SemiLogFit(a, b, c, (b - c) / b, sd, float(ranges.min()), float(ranges.max()), notes)


def fisher_viest(
    live_load_mpa: float,
    dead_load_mpa: float,
    rebound_mpa: float = 0.0,
    design_cycles: float = 2e6,
    deviations: float = 2.0,
) -> CoverPlate:
    """A cover plate's mean life and permissible range, rebound counted (Fisher and Viest).

    The rebound is the first swing below the dead-load stress once the vehicle has left.
    """
    rebound = float(not_negative("rebound_mpa", rebound_mpa))
    range_mpa = float(positive("live_load_mpa", live_load_mpa)) + rebound
    min_mpa = float(finite("dead_load_mpa", dead_load_mpa)) - rebound
    line = curve("fisher-viest:cover-plate").at_minimum(min_mpa)
    margin = float(not_negative("deviations", deviations)) * line.sd_log_n
    cycles = min(float(positive("design_cycles", design_cycles)), ENDURANCE_CYCLES)
    permissible = max(line.segments[0].range_at(cycles * 10**margin), 0.0)
    notes = [*line.notes, *line.range_warnings(range_mpa, range_mpa)]
    notes += minimum_notes(min_mpa)
    return CoverPlate(range_mpa, min_mpa, line.life(range_mpa), permissible, tuple(notes))


def minimum_notes(min_mpa: ArrayLike) -> list[str]:
    """Says if any minimum stress is outside Fisher and Viest's tests."""
    minima = finite("min_mpa", min_mpa)
    if minima.min() >= 0 and minima.max() <= 21.1 * MPA_PER_KSI:
        return []
    return ["The minimum stress is outside the tests, which reach from 0 to 145 MPa."]
