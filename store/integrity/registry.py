"""Every stored value that has a checksum. The migration, `verify`, `backup` and `restore` read it.

A `Blob` ends in its own checksum, by `codec.seal`. The columns of a `Row` share the table's
`checksum` column, by `checksums.checksum`.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any

import msgspec

from spanlife.alerts.rules.baselines import Baseline
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS
from spanlife.store import audit, checksums, codec


class Remedy(Enum):
    """What `verify --mend` does with a damaged value."""

    BACKUP = auto()
    """Nothing: only a backup has it."""
    DERIVE = auto()
    """Has it worked out from the detail's points or the site file."""
    FORGET = auto()
    """Deletes the row of a cache."""
    DELETE = auto()
    """Gives it up with its row."""
    EMPTY = auto()
    """Gives it up and keeps the row, whose number or other columns are still needed."""
    STAND_IN = auto()
    """Gives it up, and stores what readers show in its place."""


@dataclass(frozen=True)
class Sealed:
    table: str
    columns: str
    """As SQL lists them."""
    name: str
    """For people."""
    remedy: Remedy = Remedy.BACKUP
    _: KW_ONLY
    key: str = "rowid"
    """The columns that single out a row."""
    times: str = "NULL"
    """SQL for its time, or for its first and last, in nanoseconds."""
    since: int = 2
    """The format that gave it its checksum."""
    decode: Callable[[Any], object] | None = None
    """For an earlier format: raises ValueError if the last of the columns cannot be read."""

    @property
    def key_width(self) -> int:
        return self.key.count(",") + 1

    def where_key(self, comparison: str = "=") -> str:
        """SQL that takes a key's values as its parameters."""
        return f"WHERE ({self.key}) {comparison} ({', '.join('?' * self.key_width)})"

    @property
    def stored(self) -> str:
        """The columns with their checksum, for SQL. PostgreSQL reserves the word `placing`."""
        return f'"{self.columns}"'

    def is_sound(self, stored: Sequence[Any]) -> bool:
        raise NotImplementedError

    def is_legible(self, values: Sequence[Any]) -> bool:
        """All that can be told of a value with no checksum."""
        try:
            if self.decode and values[-1] is not None:
                self.decode(values[-1])
        except (ValueError, TypeError, msgspec.DecodeError):
            return False
        return True


class Blob(Sealed):
    def is_sound(self, stored: Sequence[Any]) -> bool:
        return stored[0] is None or codec.is_sealed(stored[0])


class Row(Sealed):
    @property
    def stored(self) -> str:
        return f"checksum, {self.columns}"

    def is_sound(self, stored: Sequence[Any]) -> bool:
        return checksums.is_sound(*stored)


def _whole_hours(hours: bytes) -> None:
    if len(hours) % 24:
        raise ValueError("it ends within an hour's three numbers")


_BACKUP, _DERIVE, _FORGET, _DELETE, _EMPTY, _STAND_IN = Remedy
_HOUR, _SPAN = f"hour * {HOUR_NS}", "first_ns, last_ns"
_FRAME: dict[str, Any] = {"times": _SPAN, "decode": codec.unpack_bare_frame}
_DAY: dict[str, Any] = {"key": "detail, day", "times": f"day * {DAY_NS}"}
_JSON: dict[str, Any] = {"decode": json.loads}
_SURVEY: dict[str, Any] = {"times": "start_ns", "decode": msgspec.msgpack.Decoder(Baseline).decode}
_DEVICE = "run, sequence, first_ns, heard_ns, report, terms"

SPOOL = Blob("spool", "frame", "the raw frame", _EMPTY, key="id", **_FRAME)
HELD = Blob("held_messages", "payload", "the kept message", _DELETE, key="id", times="received_ns")
ALERTS = Row("alerts", "alert", "an alert", _STAND_IN, key="id", **_JSON)
AUDIT = Row("audit", audit.COLUMNS, "the audit entry", _STAND_IN, key="id", times="at_ns", **_JSON)
SETTINGS = Row("details", "settings", "the copy of its settings", _DERIVE, key="key", **_JSON)

SEALED: tuple[Sealed, ...] = (
    Blob("blocks", "stretches", "the block of points", _BACKUP, times=_HOUR, since=1),
    Blob("block_parts", "stretches", "the block of points", _BACKUP, times="start_ns, end_ns"),
    Blob("summaries", "summary", "a summary", _DERIVE, since=1),
    Blob("fringes", "fringe", "the overlap", _DERIVE, times=_SPAN, since=1),
    SPOOL,
    Blob("spool", "placing", "the placing of the raw frame", _EMPTY, key="id", times=_SPAN),
    Blob("accounts", "state", "the account of readings", _DELETE, key="bridge"),
    Blob("incidents", "incident", "the record of a conflict or a wrong clock", key="id"),
    Blob("reading_corrections", "correction", "a correction of readings", key="id"),
    Blob("imports", "record", "the record of an import", key="id"),
    Blob("audit_outcomes", "facts", "the outcome of an audit entry", _DELETE, key="entry"),
    Blob("rebuilds", "job", "an unfinished recount", key="id"),
    Blob("past_settings", "settings", "a version of earlier settings", key="bridge, version"),
    Blob("displaced", "stretches", "the displaced points", key="detail, hour", times=_HOUR),
    Blob(
        "passages",
        "passage",
        "the passage",
        _DELETE,
        key="bridge, start_ns",
        times="start_ns, end_ns",
    ),
    Blob("weighed_hours", "record", "the weighed hour", _DELETE, key="bridge, hour", times=_HOUR),
    Blob("kept_frames", "frame", "an alert's raw frame", _EMPTY, **_FRAME),
    HELD,
    Blob("rejected", "payload", "the set-aside message", _DELETE, key="id", times="received_ns"),
    Blob("measured_days", "hours", "the cached day", _FORGET, decode=_whole_hours, **_DAY),
    Blob("measured_days", "closing", "the cached total", _FORGET, since=1, **_DAY),
    Row("measured_days", "passages", "the cached count of passages", _FORGET, **_DAY),
    Blob("surveys", "survey", "the baseline", _FORGET, key="detail, start_ns", **_SURVEY),
    Blob("signs", "signs", "the cached signs", _FORGET, times=f"position * hours * {HOUR_NS}"),
    Blob("probes", "probe", "the probe of raw readings", _FORGET, times=f"minute * {MINUTE_NS}"),
    Blob("accepted_doubts", "acceptance", "the acceptance of a doubt", _DELETE, key="id"),
    Row("corrections", "correction", "a correction", _BACKUP, key="id", **_JSON),
    Row("inspections", "at_ns, method, crack_depth_mm", "the inspection", key="id", times="at_ns"),
    Blob("photos", "photo", "an inspection's photo", key="inspection"),
    Blob("reports", "record", "the record of an issued report", key="id"),
    Blob("reports", "html", "an issued report's HTML", key="id"),
    Blob("reports", "pdf", "an issued report's PDF", key="id"),
    SETTINGS,
    Row("eras", "era, weights", "a gauge epoch's weighting", key="detail, era", **_JSON),
    Row("meta", "value", "a named value", _DELETE, key="key"),
    ALERTS,
    Row("overloads", "passage", "the overload", _DELETE, times="end_ns", **_JSON),
    AUDIT,
    Row("duties", "memory", "a timer's state", _EMPTY, key="duty, bridge, name", **_JSON),
    Row("uplink_devices", _DEVICE, "an edge device's record", _DELETE, **_JSON),
    Blob("uplink_held", "stretches", "the quarantined hour", _DELETE, times=_HOUR, since=1),
    Row("uplink_held", "terms", "the quarantined hour", _DELETE, times=_HOUR, **_JSON),
)
