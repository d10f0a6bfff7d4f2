"""What a service does in the background, and a command does first when there is no service."""

import logging
from collections.abc import Callable, Collection

from spanlife.ledger import archiving
from spanlife.ledger.archiving import Due
from spanlife.ledger.intake import LONGEST_LEAD_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.blame import unmended_incidents
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.operations.readings import changing, corrections, jobs, own_clock
from spanlife.operations.readings.own_clock import OwnClock
from spanlife.operations.weighing import work
from spanlife.store.audit import SELF

log = logging.getLogger(__name__)


def work_on_jobs(ledger: Ledger, within_s: float, leave_out: Collection[str] = ()) -> bool:
    """Advance each bridge's jobs, and return whether any is left. Failures are raised last."""
    clock = own_clock.look_at(ledger)
    with ledger.reading() as store:
        working = ledger.site.bridges.keys() - store.failures.held_bridges() - set(leave_out)
        with_incidents = working.intersection(store.incidents.bridges())
        with_jobs = working.intersection(store.rebuilds.bridges())
    is_left, errors = False, dict[str, Exception]()
    for bridge in sorted(with_incidents | with_jobs):
        try:
            if bridge not in with_jobs:
                admit_what_is_due(ledger, bridge, clock)
            jobs.finish(ledger, bridge, within_s=within_s)
            is_left |= bool(jobs.waiting(ledger, bridge))
        except Exception as error:
            errors[bridge] = error
    if not errors:
        return is_left
    words = "; ".join(f"bridge {name} cannot be recounted: {one}" for name, one in errors.items())
    for failure in errors.values():
        if not isinstance(failure, ValueError):
            failure.add_note(words)
            raise failure
    raise ValueError(words)


def admit_what_is_due(ledger: Ledger, bridge: str, clock: OwnClock | None = None) -> None:
    """Count readings that were ahead of our clock and no longer are.

    Without a `clock`, a user has asked for this. With one, they count only if our clock was put
    right: one that merely goes on also reaches the stamps of a logger that runs ahead.
    """
    with ledger.reading() as snapshot:
        incidents = unmended_incidents(snapshot.bridge(bridge))
    due = [
        one
        for one in incidents
        if one.cause is Cause.FUTURE
        and not one.is_contradicted
        and one.last_ns < ledger.clock() + LONGEST_LEAD_NS
    ]
    if clock:
        waiting = [one for one in due if not clock.was_put_right(one)]
        _note_outwaited(ledger, bridge, [one for one in waiting if clock.has_reached(one)])
        due = [one for one in due if one not in waiting]
    if due:
        change = corrections.mend_clock(ledger, bridge, due, as_stamped=True)
        why = "this machine's clock was put right" if clock else "messages were replayed"
        changing.start(ledger, change, SELF, why)
        log.warning("Bridge %s: readings that were ahead of this machine's clock now count", bridge)


def _note_outwaited(ledger: Ledger, bridge: str, incidents: list[Incident]) -> None:
    """Store that our clock reached these stamps with no jump, which a later process cannot see."""
    if new := [one for one in incidents if not one.is_outwaited]:
        with ledger.writing() as transaction:
            stored = transaction.bridge(bridge).store.incidents
            for seen in new:
                incident = stored.get(seen.id)
                incident.is_outwaited = incident.last_ns == seen.last_ns
                stored.put(incident)


def weigh(ledger: Ledger, within_s: float, goes_on: Callable[[], bool] = lambda: True) -> bool:
    """Weigh what waits, giving each bridge's past `within_s`. Returns whether any is left."""
    if not any(bridge.weighing for bridge in ledger.site.bridges.values()):
        return False
    with ledger.reading() as store:
        waiting = set(store.weighing_queue.bridges()) - set(store.failures.held_bridges())
    bridges = (name for name in ledger.site.bridges if name in waiting and goes_on())
    return True in [work.catch_up_or_note(ledger, name, within_s) for name in bridges]


def archive(ledger: Ledger, due: Due = Due.ROUTINE) -> None:
    ledger.note_archive_folder()
    archiving.archive(ledger, ledger.site.bridges, due)


def archive_what_is_little(ledger: Ledger) -> None:
    """Archive a small spool as a service stops. A large one would take too long, and stays."""
    with ledger.reading() as store:
        is_on = ledger.site.archive.budget_bytes(store.send_queue.is_device())
        is_little = store.spool.size_bytes() < archiving.FILE_BYTES
    if is_on and is_little:
        ledger.flush()
        archive(ledger, Due.ALL)


def unfinished(ledger: Ledger) -> list[str]:
    """Work that leaves figures incomplete, in words."""
    lines = []
    with ledger.reading() as snapshot:
        held = snapshot.failures.held_bridges()
        for bridge in ledger.site.bridges:
            store = snapshot.bridge(bridge)
            if bridge not in held and store.held_messages.any_untried():
                lines.append(
                    f"{bridge}: messages that came in a flood are kept but not yet counted, so "
                    "figures may be too low. A running service counts them"
                )
            for job in store.rebuilds.all():
                if jobs.leaves_figures_open(job):
                    lines.append(
                        f"{bridge}: {job.what} is {job.share_done:.0%} done, so figures are not "
                        "final. A running service finishes it, and so does `spanlife recount`"
                    )
            if store.weighing_queue.has_past() or store.weighing_queue.details_behind():
                lines.append(
                    f"{bridge}: some of its past is still to be weighed, so inferred figures "
                    "are not final. A running service finishes it, and so does `spanlife recount`"
                )
            for one in store.imports.unfinished():
                lines.append(
                    f"{bridge}: import {one.id} of {one.files[0].name!r} is unfinished. If it has "
                    f"stopped, run it again, or take it back with `correct --undo {one.id}`"
                )
    return lines
