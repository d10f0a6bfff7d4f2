"""The site file's tables for weighing, influence lines and historic traffic.

They hold the numbers themselves, and not the names of files, so that the ledger can keep them and
see an edit of a file as an edit of the site.
"""

import hashlib
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spanlife.core.settings import Positive, Table
from spanlife.core.units import STEEL_MODULUS_MPA
from spanlife.loads.lines import Lines
from spanlife.loads.vehicles import Vehicle, vehicle
from spanlife.loads.weighing.passage import LEAST_KN

if TYPE_CHECKING:
    from spanlife.loads.weighing.scales import Scales

_LARGEST_MPA_PER_KN = 20.0


class Line(Table):
    position_m: tuple[float, ...]
    """Positions along the bridge, rising. The line is straight between them, and zero outside."""
    mpa_per_kn: tuple[float, ...]
    """The stress for each kN of an axle at each position."""

    @model_validator(mode="after")
    def _believable(self) -> Self:
        if (peak := self.lines.peaks[0]) > _LARGEST_MPA_PER_KN:
            raise ValueError(
                f"the line reaches {peak:,.3g} MPa for each kN, which no bridge does. Check "
                "its unit"
            )
        return self

    @cached_property
    def lines(self) -> Lines:
        """With the one name ""."""
        return Lines(self.position_m, {"": self.mpa_per_kn})

    def __str__(self) -> str:
        return f"{self.lines.peaks[0]:.3g} MPa/kN at most, digest {self.digest()}"

    def digest(self) -> str:
        return hashlib.sha256(np.array([self.position_m, self.mpa_per_kn]).tobytes()).hexdigest()[
            :12
        ]


class WeighingSettings(Table):
    lines: Annotated[
        tuple[Annotated[dict[str, Line], Field(min_length=1)], ...],
        Field(min_length=1, max_length=8),
    ]
    """A file with each gauge's influence line, or a list with one file for each lane or track, up
    to 8."""
    traffic: Literal["road", "rail"] | None = None
    """What crosses the bridge. Default: told by each vehicle's front."""
    modulus_mpa: Annotated[float, Field(ge=1000, le=1e6)] = STEEL_MODULUS_MPA
    """The Young's modulus that the lines were made with."""
    least_kn: Positive = LEAST_KN
    """A load that moves no gauge as much as an axle of this weight is no passage."""
    gross_limit_t: Positive | None = None
    """`overweight` fires when a weighed vehicle is over this many tonnes."""
    axle_limit_t: Positive | None = None
    """`overweight` fires when one axle is over this many tonnes."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if any(lane.keys() != self.lines[0].keys() for lane in self.lines):
            raise ValueError("each lane's table needs a line for the same gauges")
        for gauge in self.gauges:
            if not any(any(lane[gauge].mpa_per_kn) for lane in self.lines):
                raise ValueError(f"the line of {gauge!r} is zero throughout")
        return self

    @property
    def gauges(self) -> tuple[str, ...]:
        return tuple(sorted(self.lines[0]))

    @cached_property
    def lanes(self) -> list[Lines]:
        return [
            Lines.joined({gauge: lane[gauge].lines for gauge in self.gauges}) for lane in self.lines
        ]

    @cached_property
    def scales(self) -> "Scales":
        from spanlife.loads.weighing.scales import Scales

        return Scales(self.lanes, self.traffic, self.least_kn)


class Axles(Table):
    position_m: tuple[float, ...]
    """Each axle's distance behind the first."""
    load_kn: tuple[float, ...]
    """Each axle's load."""


class PastVehicle(Table):
    """One kind of vehicle that crossed before monitoring began."""

    vehicle: str | Axles
    """A name from `spanlife vehicles`, or a file of its axles."""
    per_day: Positive
    """Its crossings a day. Half of them run each way."""
    years: Annotated[float, Field(gt=0, le=300)]
    """For how long it ran."""
    lane: Annotated[int, Field(ge=1)] = 1
    """The lane or track that it used, from 1."""
    speed_km_h: Annotated[float, Field(gt=0, le=200)] = 80.0
    """Its speed, which sets the default dynamic factor."""
    dynamic_factor: Annotated[float, Field(ge=1, le=3)] | None = None
    """Multiplies its stresses. The default is meant for trains, so state one for lorries. Default:
    that of EN 1991-2, annex D."""

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.axles.spread_kn_per_m:
            raise ValueError("load model 71 is no real train: name one that crossed")
        return self

    @cached_property
    def axles(self) -> Vehicle:
        given = self.vehicle
        return (
            vehicle(given) if isinstance(given, str) else Vehicle(given.position_m, given.load_kn)
        )
