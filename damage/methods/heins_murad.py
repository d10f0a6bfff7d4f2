"""Heins and Murad (1971): a cover plate's life from the truck that crosses a simple span."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanlife.damage.catalogue import curve
from spanlife.damage.checks import Floats, all_positive, columns, finite, positive
from spanlife.damage.rules import heins_murad_alpha


class TruckLife(NamedTuple):
    moment_knm: float
    range_mpa: float
    passages_to_failure: float
    alpha: float
    notes: tuple[str, ...]


def truck_life(
    load_kn: ArrayLike,
    position_m: ArrayLike,
    span_m: float,
    section_modulus_mm3: float,
    distribution_factor: float = 1.0,
) -> TruckLife:
    """Life and α from span, section modulus and a truck's axles (Heins and Murad).

    Each axle has a load and a position along the truck. The distribution factor is the share of
    the truck that the beam carries.
    """
    all_positive(
        span_m=span_m,
        section_modulus_mm3=section_modulus_mm3,
        distribution_factor=distribution_factor,
    )
    loads, positions = positive("an axle load", load_kn), finite("an axle position", position_m)
    columns(load_kn=loads, position_m=positions)
    moment_knm = distribution_factor * _greatest_moment(loads, positions, span_m)
    range_mpa = moment_knm * 1e6 / section_modulus_mm3
    cover_plate = curve("heins-murad:cover-plate")
    notes = [*cover_plate.notes, *cover_plate.range_warnings(range_mpa, range_mpa)]
    notes.append("The moment is static: put any dynamic allowance into the axle loads.")
    if not 3.04 <= span_m <= 30.5:
        notes.append("The span is outside the paper's, which run from 10 to 100 ft (3 to 30.5 m).")
    alpha = float(heins_murad_alpha(range_mpa))
    return TruckLife(moment_knm, range_mpa, cover_plate.life(range_mpa), alpha, tuple(notes))


def _greatest_moment(loads: Floats, positions: Floats, span_m: float) -> float:
    """It lies under an axle. While the same axles are on the span, it is a parabola in place."""
    greatest = 0.0
    for own in positions:
        offsets = positions - own
        changes = np.unique(np.clip([*-offsets, *(span_m - offsets)], 0, span_m))
        for start, end in pairwise(changes):
            places = (start + end) / 2 + offsets
            on = (places > 0) & (places < span_m)
            resultant = np.average(offsets[on], weights=loads[on])
            section = np.clip((span_m - resultant) / 2, start, end)
            places = section + offsets[on]
            influence = np.minimum(places, section) * (1 - np.maximum(places, section) / span_m)
            greatest = max(greatest, float(loads[on] @ influence))
    return greatest
