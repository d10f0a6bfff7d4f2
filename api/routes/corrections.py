"""Corrections to a detail's record. Each can be tried first, and undone."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import Field, JsonValue

from spanlife.api.access import CurrentCaller
from spanlife.api.context import DETAIL, AppContext, Reasoned, Trial
from spanlife.core.errors import UnknownError
from spanlife.core.times import to_ns
from spanlife.core.view import Time, View
from spanlife.ledger.detail import Correction
from spanlife.ledger.life.assessment import Damage
from spanlife.monitor.record.summary import Total
from spanlife.operations import corrections

router = APIRouter(prefix=f"{DETAIL}/corrections", tags=["Corrections"])


class OfPeriod(Reasoned):
    kind: Literal["exclude", "restore"]
    start: datetime
    end: datetime

    def correction(self) -> Correction:
        make = corrections.exclude if self.kind == "exclude" else corrections.restore
        return make(to_ns(self.start), to_ns(self.end))


class Rezero(Reasoned):
    kind: Literal["rezero"]
    at: datetime

    def correction(self) -> Correction:
        return corrections.rezero(to_ns(self.at))


class Repair(Reasoned):
    kind: Literal["repair"]
    at: datetime
    values: dict[str, JsonValue] = Field(default_factory=dict)
    """Keys of the detail's table that the repair changes, such as `curve`."""

    def correction(self) -> Correction:
        return corrections.repair(to_ns(self.at), self.values)


class Change(Reasoned):
    kind: Literal["change"]
    values: dict[str, JsonValue]
    """Keys of the detail's table, for its past and its future."""

    def correction(self) -> Correction:
        return corrections.change(self.values)


class Measured(View):
    damage: float
    """Closed plus open."""
    total_damage: float
    """With the gaps, and the time before monitoring if it is known."""
    coverage: float
    max_range_mpa: float

    @classmethod
    def of(cls, measured: Total, damage: Damage) -> "Measured":
        return cls(
            damage=measured.damage,
            total_damage=damage.total,
            coverage=measured.coverage,
            max_range_mpa=measured.max_range_mpa,
        )


class Effect(View):
    id: int | None
    """Of its entry in the audit log. Null for a trial."""
    description: str
    before: Measured
    after: Measured
    notes: list[str]

    @classmethod
    def of(cls, outcome: corrections.Corrected) -> "Effect":
        return cls(
            id=outcome.id,
            description=outcome.description,
            before=Measured.of(outcome.before, outcome.totals[0]),
            after=Measured.of(outcome.after, outcome.totals[1]),
            notes=list(outcome.notes),
        )


class InForce(View):
    id: int
    kind: str
    description: str
    recorded_at: Time
    who: str
    why: str


class Corrections(View):
    corrections: list[InForce]


@router.get("")
def in_force(app: AppContext, bridge: str, detail: str) -> Corrections:
    """Oldest first. The audit log also has those that were undone."""
    by_entry = app.ledger.detail(bridge, detail).corrections
    with app.ledger.reading() as store:
        found = [
            InForce(
                id=number,
                kind=correction.kind,
                description=correction.describe(),
                recorded_at=entry.at_ns,
                who=entry.who,
                why=entry.why,
            )
            for number, correction in by_entry.items()
            if (entry := store.audit.entry(number))
        ]
    return Corrections(corrections=found)


@router.post("")
def correct(
    app: AppContext,
    caller: CurrentCaller,
    bridge: str,
    detail: str,
    body: Annotated[OfPeriod | Rezero | Repair | Change, Field(discriminator="kind")],
    trial: Trial = False,
) -> Effect:
    """Exclude a period, restore screened data, record a re-zero or a repair, or change a key."""
    name, correction = caller.signs_as(body.who), body.correction()
    return Effect.of(
        corrections.apply(app.ledger, bridge, detail, correction, name, body.why, trial=trial)
    )


@router.post("/{number}/undo")
def undo(
    app: AppContext,
    caller: CurrentCaller,
    bridge: str,
    detail: str,
    number: int,
    body: Reasoned,
    trial: Trial = False,
) -> Effect:
    """Take back a correction, or an edit of the site file, by its id in the audit log."""
    with app.ledger.reading() as store:
        entry = store.audit.entry(number)
    if entry is None or (entry.bridge, entry.detail) != (bridge, detail):
        raise UnknownError(f"this detail has no correction {number}")
    name = caller.signs_as(body.who)
    return Effect.of(corrections.undo(app.ledger, number, name, body.why, trial=trial))
