"""The open alerts, which every dashboard asks for each second. Only those that changed are read."""

import threading
from collections import defaultdict
from typing import NamedTuple

import msgspec

from spanlife.alerts.kinds import Severity
from spanlife.alerts.model import Alert
from spanlife.store.database import Database

_DECODER = msgspec.json.Decoder(Alert)
_GRAVITY = {severity: severity.rank for severity in Severity}


class OfDetail(NamedTuple):
    number: int
    structural: bool
    """Of the worst, as are the others. Any alert about the structure is worse than the rest."""
    critical: bool
    reason: str


class Seen(NamedTuple):
    ordered: list[Alert]
    """The gravest first, and then the newest."""
    of_detail: dict[tuple[str | None, str | None], OfDetail]


class OpenAlerts:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._text = ""
        self._decoded: dict[str, Alert] = {}
        self._seen = Seen([], {})

    def read(self, db: Database) -> Seen:
        # One row, since Python gives up its lock for each row and then queues to get it back.
        (text,) = db.execute(
            "SELECT coalesce(group_concat(rowid || ' ' || alert, char(10)), '') "
            "FROM alerts WHERE state != 'resolved'"
        ).fetchone()
        with self._lock:
            if text != self._text:
                lines = sorted(filter(None, text.split("\n")), key=lambda line: -_row(line))
                self._decoded = {line: self._decoded.get(line) or _alert(line) for line in lines}
                self._text, self._seen = text, _arranged(list(self._decoded.values()))
            return self._seen


def _row(line: str) -> int:
    return int(line[: line.index(" ")])


def _alert(line: str) -> Alert:
    return _DECODER.decode(line.partition(" ")[2])


def _arranged(alerts: list[Alert]) -> Seen:
    alerts.sort(key=lambda alert: -_GRAVITY[alert.finding.severity])
    about: dict[tuple[str | None, str | None], list[Alert]] = defaultdict(list)
    for alert in alerts:
        # Low coverage is one alert for the bridge, which names the details.
        for detail in alert.finding.evidence.get("coverage") or [alert.subject.detail]:
            about[alert.subject.bridge, detail].append(alert)
    of_detail = {}
    for place, own in about.items():
        worst = next((alert for alert in own if alert.kind.structural), own[0])
        critical = worst.finding.severity is Severity.CRITICAL
        reason = f"Open alert: {worst.kind.replace('-', ' ')}"
        of_detail[place] = OfDetail(len(own), worst.kind.structural, critical, reason)
    return Seen(alerts, of_detail)
