"""Accept a doubt with a reason, or take that back. Both go into the audit log."""

from spanlife.core.errors import UnknownError
from spanlife.ledger.checks import doubts as check
from spanlife.ledger.checks import estimate
from spanlife.ledger.life.assessment import assess
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.transaction import Transaction
from spanlife.monitor.doubts.doubt import Acceptance

ACCEPT, REOPEN = "doubt-accepted", "doubt-reopened"


def accept(
    transaction: Transaction, bridge: str, detail: str, kind: str, *, who: str, why: str
) -> Acceptance:
    """The doubt stays beside the figures, and no longer keeps the detail from being healthy."""
    if not why.strip():
        raise ValueError("say why the doubt is accepted")
    record, now_ns = transaction.bridge(bridge).record(detail), transaction.now_ns
    assessment = assess(record, transaction.site, now_ns)
    doubts = {one.kind.value: one for one in assessment.doubts}
    if (doubt := doubts.get(kind)) is None:
        present = f"Its doubts are: {', '.join(doubts)}" if doubts else "It has none"
        raise UnknownError(f"{bridge}/{detail} has no doubt of the kind {kind!r}. {present}")
    if doubt.accepted:
        raise ValueError(f"this doubt is already accepted, by {doubt.accepted.who}")
    facts = {"kind": kind, "description": f"accepted the doubt: {doubt.seen}"}
    entry_id = record.bridge_store.audit.add(now_ns, who, ACCEPT, detail, why, facts)
    through_ns = max(assessment.measured.last_ns or 0, doubt.latest_start_ns)
    acceptance = Acceptance(entry_id, kind, who, why, now_ns, doubt.size, through_ns)
    record.store.accepted_doubts.add(acceptance)
    _judge_again(record, now_ns)
    return acceptance


def reopen(
    transaction: Transaction, bridge: str, detail: str, kind: str, *, who: str, why: str
) -> None:
    if not why.strip():
        raise ValueError("say why the doubt is reopened")
    record, now_ns = transaction.stored_record(bridge, detail), transaction.now_ns
    if not (own := [one for one in record.store.accepted_doubts.all() if one.kind == kind]):
        raise UnknownError(f"{bridge}/{detail} has no accepted doubt of the kind {kind!r}")
    for acceptance in own:
        record.store.accepted_doubts.remove(acceptance)
    facts = {"kind": kind, "undoes": own[0].id, "description": f"reopened the doubt {kind}"}
    record.bridge_store.audit.add(now_ns, who, REOPEN, detail, why, facts)
    _judge_again(record, now_ns)


def _judge_again(record: DetailRecord, now_ns: int) -> None:
    check.look_again(record.bridge_store, record.detail.id, now_ns)
    estimate.reassess(record.bridge_store, record.detail.id, now_ns)
