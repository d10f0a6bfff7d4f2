"""From the news of alerts to each receiver's outbox, and the weekly digest."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.notify import digest as schedule
from spanlife.alerts.notify import messages
from spanlife.alerts.notify.messages import Message
from spanlife.alerts.rules import thresholds
from spanlife.alerts.settings import ReceiverSettings
from spanlife.core.times import WEEK_NS
from spanlife.ledger.checks.recorder import Desk, link
from spanlife.ledger.site import Site
from spanlife.operations.alerting import actions as planning
from spanlife.store import alerts, audit
from spanlife.store.alerts import outbox
from spanlife.store.database import Database, get_meta, set_meta

if TYPE_CHECKING:
    from spanlife.ledger.transaction import Work

SUMMARY_WAIT_S = 10
"""An import is taken to be over when it has counted nothing for this long."""


def post_news(work: Work, quiet_since_ns: int) -> None:
    """Messages are worded now, so they hold the latest evidence. Retries repeat them exactly.

    The summary of an import or a recount waits if that was at work after `quiet_since_ns`.
    """
    news = outbox.ready_news(work.db, quiet_since_ns)
    stale: set[str] = set()
    batches: dict[str | None, list[Transition]] = {}
    for item in news:
        alert = alerts.get(work.db, item.alert_id)
        if alert and item.step is Step.RAISED and alert.withdrawn:
            stale.add(alert.id)
        if alert and alert.id not in stale:
            batches.setdefault(item.summary_of, []).append(Transition(item.step, alert, item.note))
    for summary_of, changes in batches.items():
        for name, message in messages.route(changes, work.site.receivers, work.now_ns, summary_of):
            outbox.enqueue(work.db, name, message, work.now_ns)
    outbox.remove_news(work.db, news)


def digest(db: Database, site: Site, receiver: ReceiverSettings | None, now_ns: int) -> Message:
    found = alerts.find(db) + alerts.resolved_since(db, now_ns - WEEK_NS)
    wanted = [alert for alert in found if receiver is None or messages.wants(receiver, alert)]
    inspections = planning.inspections(db, site, receiver.bridges if receiver else None)
    return schedule.digest(wanted, inspections, now_ns, link(site))


def post_digests(work: Work) -> None:
    for name, receiver in work.site.receivers.items():
        if receiver.digest_day is None:
            continue
        due_ns = schedule.last_digest_ns(receiver.digest_day, work.now_ns)
        sent_ns = get_meta(work.db, f"digest {name}")
        if sent_ns is not None and sent_ns < due_ns:
            message = digest(work.db, work.site, receiver, work.now_ns)
            outbox.enqueue(work.db, name, message, work.now_ns)
        if sent_ns is None or sent_ns < due_ns:
            set_meta(work.db, f"digest {name}", due_ns)


def judge_reach(work: Work, name: str, failing: tuple[int, str] | None) -> None:
    """`failing` is since when and why `name`, such as "InfluxDB", cannot be reached, or None."""
    verdict = thresholds.unreachable(name, failing, work.site.alerts.unreachable_s, work.now_ns)
    Desk.of(work).judge(AlertKind.UNREACHABLE, verdict, name)


def judge_receivers(work: Work) -> None:
    queues = outbox.queues(work.db)
    for name in work.site.receivers:
        _, since_ns, problem = queues.get(name, (0, None, None))
        judge_reach(work, f"receiver {name}", (since_ns, problem or "") if since_ns else None)


def forget_removed_receivers(work: Work) -> None:
    for name, queue in outbox.queues(work.db).items():
        if name not in work.site.receivers:
            outbox.discard(work.db, name)
            why = f"receiver {name} has left the site file"
            facts = {"messages": queue.waiting}
            audit.record(
                work.db, work.now_ns, "site file", "messages-dropped", why=why, facts=facts
            )
            judge_reach(work, f"receiver {name}", None)
