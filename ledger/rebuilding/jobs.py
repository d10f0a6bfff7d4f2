"""Work through a job's periods a window at a time, in the ledger or in a reader's memory."""

from collections.abc import Iterable, Sequence

import numpy as np

from spanlife.core.raw import RawFrame
from spanlife.core.times import HOUR_NS, MINUTE_NS, merge_periods
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.readings.accounts import Accounts, Ints
from spanlife.ledger.readings.blame import Blame
from spanlife.ledger.readings.evidence import Evidence
from spanlife.ledger.readings.thermometers import Thermometer
from spanlife.ledger.rebuilding.history import History
from spanlife.ledger.rebuilding.window import Window
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Bridge
from spanlife.monitor.readings.corrections import Corrections, Period
from spanlife.monitor.stress.samples import USUAL_RATE_HZ
from spanlife.monitor.stress.temperature import patience_ns
from spanlife.store.readings.rebuilds import Job
from spanlife.store.stores import BridgeStore

_WINDOW_MINUTES = (60, 30, 15, 10, 5, 2, 1)
_WINDOW_READINGS = 2_000_000
"""About 16 MB of them, which bounds the memory and the time that a transaction takes."""
CONTEXT_MARGINS = 4


def context_ns(table: Bridge, details: Iterable[MonitoredDetail]) -> int:
    """How far a reading can change the verdict or the stress of others, in whole minutes."""
    reach_ns = MINUTE_NS
    for formula in (detail.formula for detail in details if not detail.is_inferred):
        period_ns = round(1e9 / (table.gauges[formula.gauges[0]].rate_hz or USUAL_RATE_HZ))
        reach_ns = max(reach_ns, CONTEXT_MARGINS * formula.margin_ns(period_ns))
        if formula.has_temperature:
            reach_ns = max(reach_ns, patience_ns(formula.thermometer_period_ns))
    return min(-(-reach_ns // MINUTE_NS) * MINUTE_NS, 6 * HOUR_NS)


class Rebuilder:
    """For one transaction or snapshot. It moves the job on, and the caller stores that."""

    def __init__(
        self,
        store: BridgeStore,
        table: Bridge,
        job: Job,
        records: Sequence[DetailRecord],
        corrections: Corrections,
        extra: Sequence[RawFrame] = (),
        reach_ns: int | None = None,
    ) -> None:
        """A caller that knows the readings' rate may give `reach_ns` in place of `context_ns`."""
        self.evidence = Evidence(store, corrections, archive_only=job.archive_only, extra=extra)
        self.changed: set[str] = set()
        records = [record for record in records if not record.detail.is_inferred]
        self._store, self._job, self._records = store, job, records
        self._thermometers: dict[str, Thermometer] = {}
        self._before = corrections if job.before is None else Corrections(job.before)
        self._history = History(store, table)
        used = (self._history.gauges_of(record.detail.id) for record in records)
        self._gauges = set(job.gauges).union(*used)
        self._context_ns = reach_ns or context_ns(table, (record.detail for record in records))
        rates_hz = (table.gauges[g].rate_hz if g in table.gauges else None for g in self._gauges)
        per_minute = 60 * sum(rate_hz or USUAL_RATE_HZ for rate_hz in rates_hz)
        fitting = (
            minutes for minutes in _WINDOW_MINUTES if minutes * per_minute <= _WINDOW_READINGS
        )
        self._length_ns = next(fitting, 1) * MINUTE_NS
        every = (*corrections.recounts, *self._before.recounts)
        self._edges_ns = sorted({edge for one in every for edge in (one.start_ns, one.end_ns)})

    def step(self, most_minutes: int = 60) -> Window | None:
        """Do the next window, or pass over time with no raw readings."""
        job, window = self._job, None
        minutes = next(minutes for minutes in _WINDOW_MINUTES if minutes <= most_minutes)
        length_ns = min(self._length_ns, minutes * MINUTE_NS)
        start_ns, end_ns = job.periods[0]
        if (to_ns := self._pass_over(start_ns, end_ns)) == start_ns:
            to_ns = min(end_ns, start_ns - start_ns % length_ns + length_ns)
            to_ns = min([to_ns, *(edge for edge in self._edges_ns if edge > start_ns)])
            window = self._rebuild(start_ns, to_ns)
        job.periods[:1] = [(to_ns, end_ns)] * (to_ns < end_ns)
        return window

    def _rebuild(self, start_ns: int, end_ns: int) -> Window:
        job, period = self._job, (start_ns, end_ns)
        since = self._before, job.through_arrival
        window = Window(
            self.evidence, *since, self._history, self._gauges, period, self._context_ns
        )
        for record in self._records:
            is_changed, lacking = window.rebuild(record, self._thermometers)
            _add(job.lacking, record.detail.id, lacking, MINUTE_NS)
            if is_changed:
                self.changed.add(record.detail.id)
                _add(job.changed, record.detail.id, [period], HOUR_NS)
        return window

    def _pass_over(self, start_ns: int, end_ns: int) -> int:
        """Returns the end of the whole hours from `start_ns` on in which nothing can change."""
        rules = self.evidence.corrections, self._before
        nexts_ns = [
            self.evidence.first_from(start_ns),
            Evidence(self._store, self._before).first_from(start_ns),
        ]
        taken = (span for one in rules for _, span in one.replaced if span.end_ns > start_ns)
        for span in taken:
            hour = max(span.start_ns, start_ns) // HOUR_NS
            for record in self._records:
                hours = (
                    *record.blocks.next_hour(hour - 1, 1),
                    record.store.displaced.first_hour_from(hour),
                )
                nexts_ns += (one * HOUR_NS for one in hours if one is not None)
        to_ns = min([end_ns, *(one for one in nexts_ns if one is not None)]) // HOUR_NS * HOUR_NS
        if start_ns % HOUR_NS or to_ns <= start_ns:
            return start_ns
        for record in self._records:
            if (part := record.summary_between(start_ns // HOUR_NS, to_ns // HOUR_NS)).has_samples:
                _add(
                    self._job.lacking,
                    record.detail.id,
                    [(part.first_ns, part.last_ns + 1)],
                    MINUTE_NS,
                )
        return to_ns


def settle_accounts(
    store: BridgeStore, accounts: Accounts, job: Job, window: Window, now_ns: int
) -> None:
    """Move the window's readings from the fates that they had to those that they have now."""
    if not (job.gauges and (window.is_corrected or job.opens_accounts)):
        return
    before = [] if job.opens_accounts else window.earlier_as_before
    changes: dict[tuple[str, ...], Ints] = {}
    for sign, pieces in ((1, window.earlier_as_now), (-1, before)):
        for one in pieces:
            frame = one.piece.frame
            counts = one.counts(frame.columns_within(window.start_ns, window.end_ns))
            changes[frame.gauges] = changes.get(frame.gauges, 0) + sign * counts
            if sign > 0 and not one.piece.apart:
                accounts.note_time(frame.gauges, frame.last_ns)
    by_gauge: dict[str, Ints] = {}
    for gauges, counts in changes.items():
        for gauge, row in zip(gauges, counts, strict=True):
            by_gauge[gauge] = by_gauge.get(gauge, 0) + row
    if by_gauge:
        accounts.add(tuple(by_gauge), np.array(list(by_gauge.values())))
    accounts.save(store)
    blame = Blame(store, now_ns, job.through_arrival if job.opens_accounts else 0)
    for sign, pieces in ((1, window.earlier_as_now), (-1, before)):
        for one in (one for one in pieces if not one.is_all_kept):
            blame.add(one, sign, one.piece.frame.columns_within(window.start_ns, window.end_ns))
    blame.save()


def _add(
    by_detail: dict[str, list[Period]], detail: str, periods: list[Period], within_ns: int
) -> None:
    if periods:
        by_detail[detail] = merge_periods([*by_detail.get(detail, ()), *periods], within_ns)
