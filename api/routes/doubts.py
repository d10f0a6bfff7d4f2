"""Accept a detail's doubt, or reopen it."""

from fastapi import APIRouter

from spanlife.api.access import CurrentCaller
from spanlife.api.context import DETAIL, Action, AppContext, Text
from spanlife.api.views.doubts import AcceptanceView
from spanlife.operations import doubts

router = APIRouter(prefix=f"{DETAIL}/doubts", tags=["Remaining life"])


class DoubtReason(Action):
    why: Text


@router.post("/{kind}/accept")
def accept_doubt(
    app: AppContext, caller: CurrentCaller, bridge: str, detail: str, kind: str, body: DoubtReason
) -> AcceptanceView:
    """The doubt stays beside the figures and stops bearing on the standing, until it worsens."""
    with app.ledger.writing() as transaction:
        who = caller.signs_as(body.who)
        accepted = doubts.accept(transaction, bridge, detail, kind, who=who, why=body.why)
    return AcceptanceView.of(accepted)


@router.post("/{kind}/reopen", status_code=204)
def reopen_doubt(
    app: AppContext, caller: CurrentCaller, bridge: str, detail: str, kind: str, body: DoubtReason
) -> None:
    """Take an acceptance back."""
    with app.ledger.writing() as transaction:
        doubts.reopen(
            transaction, bridge, detail, kind, who=caller.signs_as(body.who), why=body.why
        )
