"""The keys of a detail's table in the site file that shape its forecast."""

from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_serializer, model_validator

from spanlife.core.settings import Positive, Table
from spanlife.core.times import to_ns

Scatter = Annotated[float, Field(ge=0, le=2)]
"""A coefficient of variation: 0.05 is 5 %."""
InspectionInterval = Annotated[float, Field(ge=0.01, le=200)]
_Year = Annotated[float, Field(ge=1700, le=2261)]

_USUAL_DELTA_K = 632.0
"""20 MPa√m, in the middle of where Paris's law holds."""
_REAL_GROWTH_MM = (5e-6, 2e-2)
"""At that ΔK, with room on both sides of steel and aluminium, in air or in sea water."""


class _Extended(Table):
    """A stored table is compared whole with the next file's, so an absent key is left out."""

    @model_serializer(mode="wrap")
    def _without_absent(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if value is not None}


class TrafficPeriod(_Extended):
    """A stretch of the years before monitoring, relative to the traffic of the reference period."""

    model_config = ConfigDict(populate_by_name=True)

    years: Annotated[float, Field(gt=0, le=500)] | None = None
    """The period's length. Give every period as `years`, or every period as `from` and `to`."""
    volume: Annotated[float, Field(ge=0, le=100)] = 1.0
    """Passages a year, as a multiple of the reference period's."""
    load_factor: Annotated[float, Field(gt=0, le=10)] = 1.0
    """Stress ranges, as a multiple of the reference period's."""
    from_year: _Year | None = Field(default=None, validation_alias="from")
    """In place of `years`: the period begins as this calendar year does."""
    to_year: _Year | None = Field(default=None, validation_alias="to")
    """The period ends as this year begins, so 1961 to 2001 is 40 years. Default: when
    monitoring began."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        by_calendar = self.from_year is not None
        if (self.years is not None) == by_calendar or (self.to_year and not by_calendar):
            raise ValueError("give a period either years, or calendar years as from and to")
        if self.from_year and self.to_year and self.to_year <= self.from_year:
            raise ValueError(
                f"to ({self.to_year:g}) must be after from ({self.from_year:g}): a period ends as "
                "the year in to begins"
            )
        return self

    def years_before(self, monitoring_year: float) -> float:
        """Its length. What is measured from `monitoring_year` on is not counted twice."""
        if self.from_year is None:
            return self.years or 0.0
        return max(min(self.to_year or monitoring_year, monitoring_year) - self.from_year, 0.0)


class CrackSettings(_Extended):
    """The crack that the detail would grow: ΔK = geometry_factor · Δσ · √(π · depth)."""

    initial_depth_mm: Positive = 0.15
    """The flaw that a new detail starts with."""
    critical_depth_mm: Positive = 20.0
    """The depth at which life ends, usually the plate's thickness or less. The default is
    Spanlife's own assumption."""
    geometry_factor: Annotated[float, Field(gt=0, le=20)] = 1.12
    """Y in ΔK = Y Δσ √(πa), the same at every depth. The default is a plain edge crack. At a weld
    toe Y is higher."""
    length_per_depth: Annotated[float, Field(ge=1, le=100)] = 5.0
    """Surface length over depth, for visual inspections, which see the length. The default is
    Spanlife's own assumption."""
    law: Literal["simplified", "two-stage"] = "simplified"
    """The growth law. Both are BS 7910's upper bounds for welded steel in air."""
    threshold_n_mm15: Annotated[float, Field(ge=0)] = 63.0
    """No growth below this ΔK, in N/mm^1.5."""
    paris_a_mm_per_cycle_n_mm15: Positive | None = None
    """Your own A in da/dN = A ΔK^m, in place of `law`. It is a design value, for mm a cycle with ΔK
    in N/mm^1.5."""
    paris_m: Annotated[float, Field(ge=1.5, le=6)] | None = None
    """Your own m, which goes with that A."""

    @model_validator(mode="after")
    def _own_law_is_real(self) -> Self:
        a, m = self.paris_a_mm_per_cycle_n_mm15, self.paris_m
        if a is None and m is None:
            return self
        if a is None or m is None:
            raise ValueError("give paris_a_mm_per_cycle_n_mm15 and paris_m together")
        if self.law != "simplified":
            raise ValueError(f"law = {self.law!r} and your own Paris constants: keep one")
        if not _REAL_GROWTH_MM[0] <= (growth_mm := a * _USUAL_DELTA_K**m) <= _REAL_GROWTH_MM[1]:
            raise ValueError(
                f"these Paris constants grow a crack by {growth_mm:.2g} mm a cycle at ΔK = "
                f"{_USUAL_DELTA_K:g} N/mm^1.5, where steel grows by about 0.0001. Check the units: "
                f"an A for metres a cycle and MPa√m must be multiplied by {1000 ** (1 - m / 2):.3g}"
            )
        return self

    @model_validator(mode="after")
    def _grows(self) -> Self:
        if self.initial_depth_mm >= self.critical_depth_mm:
            raise ValueError(
                f"initial_depth_mm ({self.initial_depth_mm:g}) must be less than "
                f"critical_depth_mm ({self.critical_depth_mm:g})"
            )
        return self


class LifeSettings(Table):
    """Every key is optional. With neither `prior_damage` nor `past_traffic` the past is unknown."""

    prior_damage: Annotated[float, Field(ge=0)] | None = None
    """Damage before monitoring, on the design curve: 0 for a detail monitored from new. It is not
    recounted, so it is flagged when the curve or a factor changes, until you type another value.
    Default: unknown."""
    past_traffic: tuple[TrafficPeriod, ...] = ()
    """In place of `prior_damage`: the years before monitoring, as periods whose traffic is a
    multiple of the reference period's."""
    prior_cov: Scatter = 0.3
    """How uncertain the past is, whether typed or estimated, as a coefficient of variation. The
    default is Spanlife's own assumption."""
    traffic_growth: Annotated[float, Field(ge=-0.2, le=0.2)] = 0.0
    """Yearly growth in the number of passages: 0.02 is 2 %."""
    traffic_cap: Annotated[float, Field(ge=1)] | None = None
    """Growth stops at this multiple of the volume last measured."""
    passages_per_year: Positive | None = None
    """A known yearly count. It scales a record of under 52 weeks that holds 20 passages or more,
    even one shorter than a day. Count as the gauge does: vehicles under the gate are no passage,
    and those within 8 s are one."""
    season_cov: Scatter = 0.15
    """How far a month's damage lies from the yearly mean, as a coefficient of variation. The
    default is Spanlife's own assumption."""
    measurement_cov: Scatter = 0.05
    """Error of the stress at the detail, from calibration, modulus and the gauge's position, as a
    coefficient of variation. The default is Spanlife's own assumption."""
    target_beta: Annotated[float, Field(gt=0, le=6)] = 2.3
    """An inspection is due when the reliability index falls to this. ISO 13822 has 2.3
    for a detail that can be inspected, and 3.1 if it cannot. Unconfirmed: neither was
    checked against the standard."""
    crack: CrackSettings = CrackSettings()
    """The crack that the detail would grow."""
    traffic_reference: tuple[datetime, datetime] | None = None
    """The start and end of the measured period that `past_traffic` is a multiple of. A date means
    00:00 UTC, and a time with no zone is UTC. Default: chosen by Spanlife."""
    inspection_interval_years: InspectionInterval | None = None
    """The longest time between inspections. Default: the bridge's, or else 6 once under 30 years
    are left."""

    @field_validator("traffic_reference", mode="before")
    @classmethod
    def _two_dates(cls, given: Any) -> Any:
        # pydantic would read the year 2026 as seconds since 1970.
        if given is not None and not (
            isinstance(given, list | tuple)
            and len(given) == 2
            and all(isinstance(one, date) or "-" in str(one)[1:] for one in given)
        ):
            raise ValueError("give its start and end, as in [2026-03-02, 2026-03-30]")
        return given

    @field_validator("traffic_reference")
    @classmethod
    def _in_order(cls, period: tuple[datetime, ...] | None) -> tuple[datetime, ...] | None:
        if period and to_ns(period[1]) <= to_ns(period[0]):
            raise ValueError("the period must end after it starts")
        return period and tuple(one if one.tzinfo else one.replace(tzinfo=UTC) for one in period)

    @field_validator("past_traffic")
    @classmethod
    def _no_overlap(cls, periods: tuple[TrafficPeriod, ...]) -> tuple[TrafficPeriod, ...]:
        dated = sorted((one.from_year, one.to_year or 0) for one in periods if one.from_year)
        if 0 < len(dated) < len(periods):
            raise ValueError("give every period as years, or every period as from and to")
        for (start, end), (following, _) in pairwise(dated):
            if not end or end > following:
                until = f"{end:g}" if end else "the start of monitoring"
                raise ValueError(
                    f"the period from {start:g} to {until} overlaps the one from {following:g}"
                )
        return periods

    @model_validator(mode="after")
    def _one_past(self) -> Self:
        if self.prior_damage is not None and self.past_traffic:
            raise ValueError(
                "prior_damage and past_traffic both describe the time before monitoring; keep one"
            )
        return self
