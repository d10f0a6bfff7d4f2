"""One step for one bridge: its messages and the time go in, and records and alerts come out.

`step` is all that the service ever does to a bridge. It runs inside a transaction that several
bridges share, and does no other I/O. `operations/commit.py` has the stages around it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from spanlife.core.message import Received
from spanlife.edge.centre import receiver
from spanlife.edge.centre.admission import QuarantineCheck
from spanlife.edge.protocol import settings as uplink
from spanlife.edge.protocol.messages import encode_confirmation
from spanlife.ingest.payloads import PayloadError
from spanlife.ledger.checks import registry
from spanlife.ledger.intake import LONGEST_LEAD_NS
from spanlife.ledger.live import LiveIntake
from spanlife.ledger.transaction import BridgeTransaction

CHECKS = (*registry.CHECKS, QuarantineCheck())
_TIMER_HANDLERS = registry.timer_handlers(CHECKS)


@dataclass
class Outcome:
    """What a step leaves for its caller to do."""

    unusable: list[tuple[Received, PayloadError]] = field(default_factory=list)
    """To be set aside. The usable part of each has been taken."""
    answers: dict[tuple[str, str], bytes] = field(default_factory=dict)
    """By topic and edge device, to be published after the commit."""
    newest_ns: int | None = None
    """The time of the last sample in the last usable frame."""


def step(
    bridge: BridgeTransaction,
    messages: Sequence[Received],
    timers_may_run: Callable[[], bool] | None = None,
    replayed_cause: str | None = None,
) -> Outcome:
    """`replayed_cause` is why the messages were set aside, if they are being tried again."""
    outcome = Outcome()

    from_devices = {t for t in {one.topic for one in messages} if uplink.bridge_and_direction(t)}
    for is_uplink, alike in groupby(messages, lambda message: message.topic in from_devices):
        # 1. An edge device has counted its data already, so that goes straight to the blocks.
        if is_uplink:
            for message in alike:
                _receive_uplink(bridge, message, outcome)
            continue

        # 2. Decode any other message, and account for its readings. They go to the spool, and
        #    those that are kept go on to the running totals.
        (live := LiveIntake(bridge, replayed_cause)).take(list(alike))
        outcome.newest_ns = live.newest_ns or outcome.newest_ns
        outcome.unusable += live.unusable
    bridge.save_accounts()

    # 3. Screen and count the backlog into blocks, for the details that are due.
    changes = bridge.count(bridge.details_due())

    # 4. Run the alert checks on what has changed.
    bridge.check(changes)

    # 5. Run the timers that are due: silence, forecasts, baselines.
    if timers_may_run:
        bridge.run_timers(_TIMER_HANDLERS, timers_may_run)

    return outcome


def start(bridge: BridgeTransaction) -> None:
    """Set the bridge's timers, before the service's first step on it."""
    for check in CHECKS:
        check.start(bridge)


def _receive_uplink(bridge: BridgeTransaction, message: Received, outcome: Outcome) -> None:
    try:
        answer = receiver.receive(bridge, message.payload, message.received_ns + LONGEST_LEAD_NS)
    except PayloadError as error:
        outcome.unusable.append((message, error))
    else:
        topic = uplink.topic(bridge.id, uplink.CONFIRM)
        outcome.answers[topic, answer.device] = encode_confirmation(answer)
