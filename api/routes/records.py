"""The audit log, and the messages that were set aside."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from spanlife.api import downloads
from spanlife.api.access import OWN_BRIDGES, Caller, CurrentCaller, needs
from spanlife.api.context import API, AppContext, Before, Between, Context, Limit, Number, Reasoned
from spanlife.api.downloads import Csv, Rows
from spanlife.core.errors import UnknownError
from spanlife.core.times import rfc3339
from spanlife.core.view import Time, View
from spanlife.operations import rejected
from spanlife.store import audit
from spanlife.store.audit import SELF
from spanlife.store.rejected import Rejected
from spanlife.store.stores import Store
from spanlife.store.tokens import Role

router = APIRouter(tags=["Records"])
_MESSAGE = f"{API}/rejected/{{number}}"
_PAGE = 200


class Entry(View):
    id: int
    at: Time
    who: str
    action: str
    bridge: str | None
    detail: str | None
    why: str
    facts: dict[str, Any]


class AuditLog(View):
    entries: list[Entry]
    next: int | None
    """Give it as `before` for the older entries. Null when there are none."""


def _entries(
    app: Context,
    caller: Caller,
    bridge: str | None,
    detail: str | None,
    before_id: int | None = None,
) -> Iterator[audit.Entry]:
    """Newest first, read as far as they are wanted."""
    if bridge is not None:
        caller.require(bridge)
    bridges = caller.bridges if bridge is None else [bridge]
    while True:
        with app.ledger.reading() as store:
            page = store.audit.entries(
                bridges=bridges, detail=detail, before_id=before_id, limit=_PAGE
            )
        yield from page
        if len(page) < _PAGE:
            return
        before_id = page[-1].id


def _is_alert_news(entry: audit.Entry) -> bool:
    return entry.who == SELF and entry.action.startswith("alert-")


@router.get(f"{API}/audit", openapi_extra=OWN_BRIDGES)
def audit_log(
    app: AppContext,
    caller: CurrentCaller,
    bridge: str | None = None,
    detail: str | None = None,
    alert_news: Annotated[bool, Query(description="With the steps that rules took.")] = True,
    before: Before = None,
    limit: Limit = 50,
) -> AuditLog:
    """Who changed what, when and why. Newest first."""
    older = _entries(app, caller, bridge, detail, before)
    found = list(islice((e for e in older if alert_news or not _is_alert_news(e)), limit + 1))
    entries = [Entry(at=entry.at_ns, **asdict(entry)) for entry in found[:limit]]
    return AuditLog(entries=entries, next=entries[-1].id if len(found) > limit else None)


@router.get(f"{API}/audit.csv", response_class=Csv, openapi_extra=OWN_BRIDGES)
def audit_table(
    app: AppContext,
    caller: CurrentCaller,
    period: Between,
    bridge: str | None = None,
    detail: str | None = None,
) -> Csv:
    """The audit log of a period, as a table."""

    def rows() -> Rows:
        yield list(Entry.model_fields)
        for e in _entries(app, caller, bridge, detail):
            if period.start_ns <= e.at_ns < period.end_ns:
                at, facts = rfc3339(e.at_ns), json.dumps(e.facts)
                yield e.id, at, e.who, e.action, e.bridge, e.detail, e.why, facts

    return Csv("audit", rows())


class Message(View):
    id: int
    received_at: Time
    topic: str
    cause: str
    reason: str
    size: int


class SetAside(View):
    messages: list[Message]
    next: int | None
    count: int
    """Of all that are set aside."""


@router.get(f"{API}/rejected")
def set_aside(app: AppContext, before: Before = None, limit: Limit = 50) -> SetAside:
    """Messages that could not be used, each with its cause. Newest first."""
    with app.ledger.reading() as store:
        found = store.rejected.listing(before_id=before, limit=limit + 1)
        count = store.rejected.count()
    messages = [Message(received_at=one.received_ns, **asdict(one)) for one in found[:limit]]
    older = messages[-1].id if len(found) > limit else None
    return SetAside(messages=messages, next=older, count=count)


class Bytes(Response):
    media_type = "application/octet-stream"


@router.get(f"{_MESSAGE}/payload", response_class=Bytes, openapi_extra=needs(Role.ENGINEER))
def payload(app: AppContext, number: Number) -> Bytes:
    """The message as it arrived."""
    with app.ledger.reading() as store:
        content = store.rejected.payload(_message(store, number).id)
    return Bytes(content, headers=downloads.attachment(f"message-{number}.bin"))


class Replayed(View):
    used: bool
    """If so it has left the list, and its readings count unless they repeat or conflict with
    others. If not it stays, and any usable part of it is taken in."""


@router.post(f"{_MESSAGE}/replay")
def replay(app: AppContext, caller: CurrentCaller, number: Number) -> Replayed:
    """Try a message again, once the site file has what it lacked."""
    with app.ledger.reading() as store:
        message = _message(store, number)
    used = bool(rejected.replay(app.ledger, [message], caller.name))
    with app.ledger.writing() as transaction:
        facts = {"message": number, "used": used}
        transaction.store.audit.add(transaction.now_ns, caller.name, "replay", facts=facts)
    return Replayed(used=used)


class ReplayedAll(View):
    used: int
    left: int
    """Still set aside, each with the cause for which it failed this time."""


@router.post(f"{API}/rejected/replay")
def replay_all(app: AppContext, caller: CurrentCaller) -> ReplayedAll:
    """Try every message again, oldest first."""
    used = rejected.replay_all(app.ledger, caller.name)
    with app.ledger.writing() as transaction:
        facts = {"used": used, "left": transaction.store.rejected.count()}
        transaction.store.audit.add(transaction.now_ns, caller.name, "replay", facts=facts)
    return ReplayedAll(**facts)


@router.post(f"{_MESSAGE}/dismiss", status_code=204)
def dismiss(app: AppContext, caller: CurrentCaller, number: Number, body: Reasoned) -> None:
    """Delete a message that will never be used. The audit log keeps its topic, time and cause."""
    with app.ledger.reading() as store:
        message = _message(store, number)
    rejected.dismiss(app.ledger, message, caller.signs_as(body.who), body.why)


def _message(store: Store, number: int) -> Rejected:
    if (found := store.rejected.get(number)) is None:
        raise UnknownError(f"no message {number} is set aside")
    return found
