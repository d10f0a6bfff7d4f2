"""`spanlife recount`: count the archived past with today's details, filters, screening and gate."""

from collections.abc import Sequence
from dataclasses import replace

from spanlife.core.times import MINUTE_NS
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.blame import unmended_incidents
from spanlife.ledger.rebuilding.history import History
from spanlife.monitor.readings.corrections import Recount
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.operations.fleet import assess_details
from spanlife.operations.preconditions import require_period
from spanlife.operations.readings import changing, corrections, jobs
from spanlife.operations.readings.changing import Change, Changed, Effect
from spanlife.operations.readings.jobs import Progress

_KEPT_AS_IT_WAS = (
    "the past keeps the gauges, units and calibration that were in force. If those were a "
    "mistake, and no gauge was replaced, give --rewrite-past."
)


def recount(
    ledger: Ledger,
    bridge: str,
    details: Sequence[str] = (),
    period: tuple[int, int] = (0, END_OF_TIME_NS),
    *,
    rewrite_past: bool = False,
    who: str,
    why: str = "",
    trial: bool = False,
    progress: Progress = lambda _: None,
) -> Changed:
    """Recount these details, or all. If the same recount was stopped, it goes on where it was."""
    table = ledger.site.bridge(bridge)
    for detail in details:
        ledger.site.require_detail(bridge, detail)
    require_period(*period)
    names = tuple(dict.fromkeys(details or table.details))
    ends_ns = period[0] - period[0] % MINUTE_NS, period[1] + -period[1] % MINUTE_NS
    with ledger.reading() as snapshot:
        history = History(store := snapshot.bridge(bridge), table)
        in_force, waiting = store.reading_corrections.in_force(), store.rebuilds.all()
    asked = Recount(names, *ends_ns, history.present, rewrite_past)
    dated = [
        name for name in names if history.keeps_other_weights(name, [*in_force.recounts, asked])
    ]
    notes = [f"{', '.join(dated)}: {_KEPT_AS_IT_WAS}"] if dated else []
    change, why = Change(bridge, asked, notes=notes), why or "asked for"
    if trial:
        rates = [one.correction for one in _retimings(ledger, bridge)]
        notes += (f"As an entry of its own, it will first {one.describe()}." for one in rates)
        change = replace(change, tried_with=rates)
        return changing.make(ledger, change, who, why, trial=True, progress=progress)
    before = assess_details(ledger, bridge, names)
    stopped = next((job for job in waiting if in_force.by_id.get(job.entry_id or 0) == asked), None)
    jobs.finish(ledger, bridge, progress)
    mended = _mend_rates(ledger, bridge, who)
    if stopped:
        lacking = jobs.not_covered(ledger, stopped.entry_id)
        notes += [f"It went on from {stopped.share_done:.0%}.", *jobs.lacking_notes(lacking)]
        done = Changed(stopped.entry_id, bridge, change.description, [], notes, lacking)
    else:
        done = changing.make(ledger, change, who, why, progress=progress)
    done.notes += mended
    done.effects = list(map(Effect, before, assess_details(ledger, bridge, names)))
    return done


def _retimings(ledger: Ledger, bridge: str) -> list[Change]:
    with ledger.reading() as store:
        incidents = unmended_incidents(store.bridge(bridge))
    return corrections.retimings(ledger, bridge, incidents)


def _mend_rates(ledger: Ledger, bridge: str, who: str) -> list[str]:
    """Readings that were taken for too slow a rate are placed anew, if the site file has it now."""
    notes: list[str] = []
    for change in _retimings(ledger, bridge):
        try:
            done = changing.make(ledger, change, who, "the site file has the true rate")
            notes.append(f"Entry {done.id} in the audit log: {done.description}.")
        except ValueError as error:
            notes.append(f"The wrong rate is not mended: {error}.")
    return notes
