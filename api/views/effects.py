"""What a correction of readings, a replacement or a recount does, for replies and for commands."""

import math
from typing import Self

from spanlife.api.views.doubts import DoubtView
from spanlife.core.view import Time, View
from spanlife.ledger.life.assessment import Assessment
from spanlife.operations.readings.changing import Changed


class DamageAndLife(View):
    damage: float
    """Measured: closed plus open."""
    total_damage: float
    """With the gaps, and the time before monitoring if it is known."""
    coverage: float
    design_life_years: float | None
    """Null if it is not known, or has no end."""
    design_life: str
    doubts: list[DoubtView]

    @classmethod
    def of(cls, one: Assessment) -> Self:
        years = one.forecast.design_years if one.forecast else None
        return cls(
            damage=one.measured.damage,
            total_damage=one.damage.total,
            coverage=one.measured.coverage,
            design_life_years=years if years is not None and math.isfinite(years) else None,
            design_life=one.life_text(years),
            doubts=DoubtView.all_of(one),
        )


class DetailEffect(View):
    detail: str
    before: DamageAndLife
    after: DamageAndLife


class NotCovered(View):
    detail: str
    start: Time
    end: Time


class ReadingsEffect(View):
    id: int | None
    """The same as `audit_id`."""
    audit_id: int | None
    """Of its entry in the audit log. Null for a trial."""
    description: str
    finished: bool
    """False if the service is still counting it. There are then no figures."""
    notes: list[str]
    before: DamageAndLife | None
    """With `after`, of the detail whose measured damage moves most."""
    after: DamageAndLife | None
    details: list[DetailEffect]
    """Each that uses the gauges."""
    not_covered: list[NotCovered]
    """The time that the archive lacks, and that kept its turning points."""

    @classmethod
    def of(cls, changed: Changed, *, finished: bool = True) -> Self:
        details = [
            DetailEffect(
                detail=before.detail.id,
                before=DamageAndLife.of(before),
                after=DamageAndLife.of(after),
            )
            for before, after in changed.effects
        ]
        most = max(details, key=lambda one: abs(one.after.damage - one.before.damage), default=None)
        return cls(
            id=changed.id,
            audit_id=changed.id,
            description=changed.description,
            finished=finished,
            notes=changed.notes,
            before=most.before if most else None,
            after=most.after if most else None,
            details=details,
            not_covered=[
                NotCovered(detail=detail, start=start_ns, end=end_ns)
                for detail, periods in changed.lacking.items()
                for start_ns, end_ns in periods
            ],
        )
