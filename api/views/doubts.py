"""A detail's doubts, as replies, commands and the report show them."""

from typing import Self

from spanlife.core.view import Time, View
from spanlife.ledger.life.assessment import Assessment
from spanlife.monitor.doubts.doubt import Acceptance


class AcceptanceView(View):
    id: int
    """Of its entry in the audit log."""
    at: Time
    who: str
    why: str

    @classmethod
    def of(cls, one: Acceptance) -> Self:
        return cls(id=one.id, at=one.at_ns, who=one.who, why=one.why)


class DoubtView(View):
    kind: str
    text: str
    """What was seen, and what to do."""
    headline: str
    since: Time
    until: Time | None
    """Null while it lasts."""
    flatters: bool
    """Whether it can only have lowered the damage. If not, it has raised it."""
    accepted: AcceptanceView | None

    @classmethod
    def all_of(cls, assessment: Assessment) -> list[Self]:
        return [
            cls(
                kind=one.kind,
                text=one.text,
                headline=one.kind.headline.capitalize(),
                since=one.since_ns,
                until=one.episode.end_ns,
                flatters=not one.kind.overstates,
                accepted=AcceptanceView.of(one.accepted) if one.accepted else None,
            )
            for one in assessment.doubts
        ]

    @property
    def in_words(self) -> str:
        if self.accepted:
            return f"{self.headline}: accepted by {self.accepted.who} ({self.accepted.why})"
        return f"{self.headline}. {self.text}"
