"""How delivery stands for each receiver, the alerts about it, and what people can do about it."""

import json
from collections.abc import Mapping

from spanlife.alerts.model import Clear, Verdict
from spanlife.alerts.rules import delivery, equipment
from spanlife.core.errors import require_known
from spanlife.core.view import Time, View
from spanlife.ledger.checks.equipment import ReachCheck
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.transaction import Transaction
from spanlife.operations.alerting.actions import send_test
from spanlife.store.alerts.outbox import Queue, RecipientQueue

_TEST_KEY = "receiver-test:"


class FailingRecipient(View):
    label: str
    """A mail address, or a target's place in the URL. Empty for a receiver's only recipient."""
    waiting: int
    problem: str
    given_up: bool
    """Nothing is tried until the URL changes, or someone asks for a retry."""


class LastTest(View):
    at: Time
    problem: str | None
    """Null if it arrived."""


class Receiver(View):
    name: str
    waiting: int
    """Messages that any of its recipients lacks."""
    failing_since: Time | None
    problem: str | None
    failing: list[FailingRecipient]
    last_test: LastTest | None


def standing(ledger: Ledger) -> list[Receiver]:
    with ledger.reading() as store:
        queues, shown = store.outbox.queues(), []
        for name in ledger.site.receivers:
            waiting, since_ns, problem = queues.get(name, Queue())
            failing = [
                FailingRecipient(
                    label=one.label,
                    waiting=one.waiting,
                    problem=one.failure.problem,
                    given_up=one.is_given_up,
                )
                for one in store.outbox.recipient_queues(name)
                if one.failure
            ]
            tested = store.meta.get(_TEST_KEY + name)
            shown.append(
                Receiver(
                    name=name,
                    waiting=waiting,
                    failing_since=since_ns,
                    problem=problem,
                    failing=failing,
                    last_test=LastTest(**json.loads(tested)) if tested else None,
                )
            )
    return shown


def try_out(ledger: Ledger, name: str) -> str | None:
    """Send a test alert and keep the result, which is what went wrong or None."""
    problem = send_test(ledger.site, ledger.clock(), name)[name]
    with ledger.writing() as transaction:
        result = {"at": transaction.now_ns, "problem": problem}
        transaction.store.meta.put(_TEST_KEY + name, json.dumps(result))
    return problem


def retry(ledger: Ledger, name: str, who: str) -> int:
    """Have the service try now, also those who were given up. Returns how many messages wait."""
    require_known("receiver", name, ledger.site.receivers)
    with ledger.writing() as transaction:
        store = transaction.store
        store.outbox.retry(name)
        waiting = store.outbox.queues().get(name, Queue()).waiting
        why, facts = f"receiver {name}", {"messages": waiting}
        store.audit.add(transaction.now_ns, who, "delivery-retried", why=why, facts=facts)
    return waiting


def discard(ledger: Ledger, name: str, who: str) -> int:
    """Drop what the receiver has refused. Returns how many messages, counted for each recipient."""
    require_known("receiver", name, ledger.site.receivers)
    with ledger.writing() as transaction:
        outbox = transaction.store.outbox
        dropped = outbox.discard_refused(name)
        _note_dropped(transaction, who, f"receiver {name} refused them", dropped)
        for subject, queues in _subjects(name, outbox.recipient_queues(name)).items():
            if dropped and not any(one.failure for one in queues):
                _record(transaction, subject, Clear(f"{who} discarded what it had refused."))
    return dropped


def follow(transaction: Transaction, name: str, labels: Mapping[str, str]) -> None:
    """Store whom the receiver's URL names now, as labels by key."""
    outbox = transaction.store.outbox
    if outbox.recipients(name) == labels:
        return
    before = _subjects(name, outbox.recipient_queues(name))
    dropped = outbox.set_recipients(name, labels)
    _note_dropped(transaction, "site file", f"a recipient has left receiver {name}", dropped)
    for subject in before.keys() - _subjects(name, outbox.recipient_queues(name)).keys():
        _record(transaction, subject, Clear("The receiver's recipients have changed."))


def forget_removed(transaction: Transaction) -> None:
    outbox = transaction.store.outbox
    for name in outbox.receivers():
        if name not in transaction.site.receivers:
            for subject in _subjects(name, outbox.recipient_queues(name)):
                _record(transaction, subject, Clear("The receiver has left the site file."))
            why = f"receiver {name} has left the site file"
            _note_dropped(transaction, "site file", why, outbox.forget(name))


def judge(transaction: Transaction) -> None:
    """Judge delivery. A server or login that fails is one alert, and each address has its own."""
    for name in transaction.site.receivers:
        subjects = _subjects(name, transaction.store.outbox.recipient_queues(name))
        for subject, queues in subjects.items():
            failing = [one for one in queues if one.failure]
            blamed = [one for one in failing if _blamed(name, one) == subject]
            # While the server is down, nobody knows whether an address has been mended.
            if blamed or not failing or subject == _subject(name):
                _record(transaction, subject, _verdict(transaction, subject, blamed, queues))


def _subject(name: str, label: str = "") -> str:
    """The key of an alert. One with a label is also told to the receiver's other recipients."""
    return f"receiver {name} ({label})" if label else f"receiver {name}"


def _subjects(name: str, queues: list[RecipientQueue]) -> dict[str, list[RecipientQueue]]:
    return {_subject(name, one.label): [one] for one in queues} | {_subject(name): queues}


def _blamed(name: str, queue: RecipientQueue) -> str:
    return _subject(name, queue.label if queue.failure and queue.failure.is_own else "")


def _verdict(
    transaction: Transaction,
    subject: str,
    blamed: list[RecipientQueue],
    queues: list[RecipientQueue],
) -> Verdict:
    since_ns = min((one.failing_since_ns or 0 for one in blamed), default=0)
    cause = "; ".join(dict.fromkeys(one.failure.problem for one in blamed if one.failure))
    if len(blamed) < len(queues):
        cause = "; ".join(one.problem or "" for one in blamed)
    if any(one.is_given_up for one in blamed):
        return delivery.given_up(subject, since_ns, cause)
    failing, limit_s = (since_ns, cause) if blamed else None, transaction.site.alerts.unreachable_s
    return equipment.unreachable(subject, failing, limit_s, transaction.now_ns)


def _record(transaction: Transaction, subject: str, verdict: Verdict) -> None:
    alerts = transaction.store.alerts_of(None)
    ReachCheck().record(alerts, transaction.site, transaction.now_ns, subject, verdict)


def _note_dropped(transaction: Transaction, who: str, why: str, count: int) -> None:
    if count:
        facts = {"messages": count}
        transaction.store.audit.add(
            transaction.now_ns, who, "messages-dropped", why=why, facts=facts
        )
