"""The period that a chart, a table or a report shows."""

from typing import NamedTuple

from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.summary import Total


class Period(NamedTuple):
    """The end is not included."""

    start_ns: int
    end_ns: int

    @property
    def length_ns(self) -> int:
        return self.end_ns - self.start_ns

    def within(self, total: Total) -> "Period":
        """The part that the record covers, which may be empty."""
        start_ns = max(self.start_ns, total.first_ns or 0)
        return Period(start_ns, max(min(self.end_ns, (total.last_ns or -1) + 1), start_ns))

    def last(self, length_ns: int) -> "Period":
        return Period(max(self.start_ns, self.end_ns - length_ns), self.end_ns)


WHOLE_RECORD = Period(0, END_OF_TIME_NS)
