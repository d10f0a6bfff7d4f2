"""What a forecast needs from before its 52 weeks: the reference period, and the older gaps.

Summaries of 32 days show where to look, so that a long record is not read hour by hour.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spanlife.core.times import HOUR_NS, SECOND_NS, merge_periods
from spanlife.damage._gaps import LOOKS_BACK_HOURS, gaps_between
from spanlife.damage._reference import FAINT, choose, given_hours
from spanlife.damage.evidence import Evidence
from spanlife.damage.rate import HOUR_S, WINDOW_HOURS, Hours
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record import history
from spanlife.monitor.record.history import History
from spanlife.monitor.record.summary import Summary
from spanlife.store.blocks import LEVEL_HOURS

_LEVEL = 2
_MONTH_HOURS = LEVEL_HOURS[_LEVEL]
_MONTH_NS = _MONTH_HOURS * HOUR_NS
_SMALL_GAPS_S = 6 * HOUR_S
"""So little of an old month is filled at that month's mean rate."""


class Past:
    def __init__(
        self, record: DetailRecord, seen: Evidence, read_hours: Callable[[int, int], Hours]
    ) -> None:
        """`read_hours` gives the record's hours from one up to another."""
        self._record, self._seen, self._read_hours = record, seen, read_hours
        self._is_long = len(seen.hours.hour) >= WINDOW_HOURS

    def reference_hours(self) -> tuple[int, int] | None:
        """The period that `past_traffic` is a multiple of. None while the whole record serves."""
        seen = self._seen
        if given := given_hours(self._record.detail.settings):
            return given
        if not self._is_long:
            return choose(seen.hours).hours
        start, last = seen.first_ns // HOUR_NS, seen.last_ns // HOUR_NS
        length = WINDOW_HOURS + 2 * _MONTH_HOURS
        while not (choice := choose(self._read_hours(start, start + length))).complete:
            if start + length > last:
                return choice.hours
            length *= 2
        # Four weeks of a far stronger signal fill nearly half of some month.
        months, strong_per_s = self._months, 0.4 * FAINT * choice.faintest_per_s
        if (months.added_damage > strong_per_s * months.usable_s).any():
            choice = choose(self._read_hours(start, last + 1))
        return choice.hours

    def older_gaps(self) -> tuple[int, float] | None:
        """The time up to which the newest hours cannot fill the gaps, and the damage in those."""
        seen = self._seen
        if not self._is_long or seen.span_s - seen.usable_s < 1e-6:
            return None
        until_ns = -(-int(seen.hours.hour[LOOKS_BACK_HOURS]) // _MONTH_HOURS) * _MONTH_NS
        months = self._months
        starts_ns = np.maximum(months.start_ns, seen.first_ns)
        missing_s = (months.start_ns + _MONTH_NS - starts_ns) / SECOND_NS - months.usable_s
        missing_s = missing_s.clip(0) * (months.start_ns < until_ns)
        small = (missing_s < _SMALL_GAPS_S) & (months.usable_s > missing_s)
        damage = float((missing_s * months.added_damage)[small] @ (1 / months.usable_s[small]))
        large = ~small & (missing_s > 0)
        ends_ns = (months.start_ns[large] + _MONTH_NS).tolist()
        for start_ns, end_ns in merge_periods(zip(starts_ns[large].tolist(), ends_ns, strict=True)):
            # The record's first gaps have no weeks before them, and take its first days.
            around = start_ns // HOUR_NS - 2 * _MONTH_HOURS, end_ns // HOUR_NS + _MONTH_HOURS
            damage += gaps_between(self._read_hours(*around), start_ns, end_ns)
        return until_ns, damage

    @cached_property
    def _months(self) -> History:
        record, seen = self._record, self._seen
        first, last = seen.first_ns // _MONTH_NS, int(seen.hours.hour[-1]) // _MONTH_HOURS
        parts = record.blocks.summaries(_LEVEL, first, last)
        parts.append(record.summary_between(last * _MONTH_HOURS, int(seen.hours.hour[-1]) + 1))
        edges_ns = _MONTH_NS * np.arange(first, last + 2)
        return history.from_summaries(Summary(), parts, edges_ns, None, record.policy)
