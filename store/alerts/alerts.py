"""Alerts, and their events: the steps in their lives that people have yet to be told of."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition, next_timer_ns
from spanlife.alerts.model import Alert, Batch, Subject
from spanlife.store.alerts.stand_in import stand_in
from spanlife.store.audit import AuditLog
from spanlife.store.checksums import checksum, is_sound, require_sound
from spanlife.store.database.base import Database
from spanlife.store.database.dialect import same
from spanlife.store.tables import SiteTables

_ALERT = msgspec.json.Decoder(Alert)
_OPEN = "state != 'resolved'"
_MOST_EVENTS = 20_000
"""At one time, so that no backlog outlasts the limit on a cluster's transaction."""


class AlertEvent(NamedTuple):
    id: int
    alert_id: str
    step: Step
    note: str
    batch: Batch | None


class BridgeAlerts:
    """Those of one bridge. For a bridge of None, those about the site itself."""

    def __init__(self, db: Database, bridge: str | None) -> None:
        self._db, self.bridge = db, bridge

    def own_key(self, key: str) -> str:
        """For an alert about the site that each partition of a cluster judges for itself."""
        return self._db.own_key(key)

    def put(self, alert: Alert) -> None:
        subject, text = alert.subject, msgspec.json.encode(alert).decode()
        self._db.notes.add(("alerts", self.bridge), (subject.detail, subject.kind))
        self._db.run(
            "INSERT INTO alerts VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10) "
            "ON CONFLICT (id) DO UPDATE SET state = ?7, timer_ns = ?8, alert = ?9, checksum = ?10",
            (
                *(alert.id, self.bridge, subject.detail, subject.kind, subject.key, alert.episode),
                *(alert.state, next_timer_ns(alert), text, checksum(text)),
            ),
        )

    def keep_as_shown(self, alert_id: str) -> None:
        """Store a damaged alert as readers show it."""
        if alert := self.get(alert_id):
            self.put(alert)

    def save(self, transition: Transition, who: str, at_ns: int, batch: Batch | None) -> None:
        """Store a step in an alert's life, with its audit entry and the event that tells of it."""
        step, alert, note = transition
        self.put(alert)
        facts = {"alert": alert.id, "kind": alert.kind, "state": alert.state}
        AuditLog(self._db).add(
            at_ns, who, f"alert-{step}", self.bridge, alert.subject.detail, note, facts
        )
        if step.is_told:
            self._db.run(
                "INSERT INTO news (bridge, alert, step, note, summary_of, at_ns) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                (self.bridge, alert.id, step, note * (note != alert.finding.summary), batch, at_ns),
            )

    def get(self, alert_id: str) -> Alert | None:
        return next(iter(self._select("id = ?", alert_id)), None)

    def latest(self, subject: Subject) -> Alert | None:
        if not self._may_have(subject.detail, subject.kind):
            return None
        where = f"{_of(subject.detail)} AND kind = ? AND key = ? ORDER BY episode DESC LIMIT 1"
        return next(iter(self._select(where, subject.detail, subject.kind, subject.key)), None)

    def of_kind(self, detail: str | None, kind: AlertKind) -> list[Alert]:
        """Resolved ones too, oldest first."""
        if not self._may_have(detail, kind):
            return []
        return self._select(f"{_of(detail)} AND kind = ? ORDER BY rowid", detail, kind)

    def open(self, detail: str | None, kind: AlertKind | None = None) -> list[Alert]:
        """Of one detail, or for None of the bridge as a whole. Newest first."""
        if kind and not self._may_have(detail, kind):
            return []
        kinds = [] if kind is None else [kind]
        where = f"{_of(detail)}{' AND kind = ?' * len(kinds)} AND {_OPEN} ORDER BY +rowid DESC"
        return self._select(where, detail, *kinds)

    def all_open(self) -> list[Alert]:
        """Newest first."""
        return self._select(f"{_OPEN} ORDER BY +rowid DESC")

    def timers_due(self, now_ns: int) -> list[Alert]:
        own = same(f"{self._db.sql.unindexed}bridge", self.bridge, "?2")
        where = f"timer_ns <= ?1 AND {own} ORDER BY timer_ns"
        return _select(self._db, where, now_ns, self.bridge)

    def prolong_batch(self, batch: Batch, at_ns: int) -> None:
        """Note that the work behind a batch is still going on, so that its events wait."""
        self._db.run(
            "UPDATE news SET at_ns = ? "
            "WHERE id = (SELECT max(id) FROM news WHERE bridge = ? AND summary_of = ?)",
            (at_ns, self.bridge, batch),
        )

    def untold(self, batch: Batch) -> set[str]:
        """The ids of the alerts that were raised in a batch whose message has not gone yet."""
        query = "SELECT alert FROM news WHERE bridge = ? AND summary_of = ? AND step = ?"
        return set(self._db.column(query, (self.bridge, batch, Step.RAISED)))

    def _may_have(self, detail: str | None, kind: AlertKind) -> bool:
        """Few details have had an alert of any one kind, so that is read once for the bridge."""
        return self._db.notes.may_have_rows(("alerts", self.bridge), (detail, kind), self._subjects)

    def _subjects(self) -> list[tuple[str | None, str]]:
        query = f"SELECT DISTINCT detail, kind FROM alerts WHERE {same('bridge', self.bridge, '?')}"
        return self._db.rows(query, (self.bridge,))

    def _select(self, where: str, *values: object) -> list[Alert]:
        own = same("bridge", self.bridge, "?1")
        return _select(self._db, f"{own} AND {where}", self.bridge, *values)


class SiteAlerts(SiteTables):
    def get(self, alert_id: str) -> Alert | None:
        return next(iter(self._select("id = ?", alert_id)), None)

    def find(
        self,
        bridge: str | None = None,
        detail: str | None = None,
        kind: AlertKind | None = None,
        *,
        resolved: bool = False,
    ) -> list[Alert]:
        """Open alerts, and with `resolved` the others too. Newest first. None stands for any."""
        given = {"bridge": bridge, "detail": detail, "kind": kind}
        chosen = {column: value for column, value in given.items() if value is not None}
        tests = ["TRUE" if resolved else _OPEN, *(f"{column} = ?" for column in chosen)]
        # The plus sign keeps SQLite on the index of open alerts.
        order = "rowid" if resolved else "+rowid"
        return self._select(f"{' AND '.join(tests)} ORDER BY {order} DESC", *chosen.values())

    def all_open(self, decoded: dict[str, Alert]) -> list[Alert]:
        """Newest first. A frequent caller keeps `decoded`, so that only changes are decoded."""
        # One row, since Python gives up its lock for each row and then queues to get it back.
        joined = self._db.sql.lines.format("rowid || ' ' || coalesce(checksum, 0) || ' ' || alert")
        text = self._db.value(f"SELECT {joined} FROM alerts WHERE {_OPEN}")
        lines = text.split("\n") if text else []
        if len(lines) != len(decoded) or not all(map(decoded.__contains__, lines)):
            try:
                lines.sort(key=lambda line: -int(line[: line.index(" ")]))
                now = {line: decoded.get(line) or _from_line(line) for line in lines}
            except ValueError:
                return self.find()  # It has a stand-in for the one that is damaged.
            decoded.clear()
            decoded.update(now)
        return list(decoded.values())

    def count_open(self) -> dict[str, int]:
        query = f"SELECT kind, count(*) FROM alerts WHERE {_OPEN} GROUP BY kind"
        return {kind.value: 0 for kind in AlertKind} | dict(self._db.rows(query))

    def resolved_since(self, since_ns: int) -> list[Alert]:
        resolved_ns = self._db.sql.json_number.format("alert", "resolved_ns")
        return self._select(f"{resolved_ns} > ?", since_ns)

    def bridges_with_timers_due(self, now_ns: int) -> set[str | None]:
        query = f"SELECT bridge FROM alerts WHERE timer_ns <= ? AND {self._db.own()}"
        return set(self._db.column(query, (now_ns,)))

    def ready_events(self, quiet_since_ns: int) -> list[AlertEvent]:
        """A bridge's batch is ready once nothing has been added to it since this time."""
        rows = self._db.rows(
            "SELECT id, alert, step, note, summary_of FROM news WHERE summary_of IS NULL "
            "OR (bridge, summary_of) IN (SELECT bridge, summary_of FROM news "
            "GROUP BY bridge, summary_of HAVING max(at_ns) <= ?) ORDER BY id LIMIT ?",
            (quiet_since_ns, _MOST_EVENTS),
        )
        return [
            AlertEvent(event_id, alert_id, Step(step), note, batch and Batch(batch))
            for event_id, alert_id, step, note, batch in rows
        ]

    def backdate_events(self, now_ns: int) -> None:
        """A batch that is stamped ahead would wait until then."""
        self._db.run(f"UPDATE news SET at_ns = ?1 WHERE at_ns > ?1 AND {self._db.own()}", (now_ns,))

    def remove_events(self, events: Iterable[AlertEvent]) -> None:
        self._db.run_many("DELETE FROM news WHERE id = ?", [(event.id,) for event in events])

    def _select(self, where: str, *values: object) -> list[Alert]:
        return _select(self._db, where, *values)


def _of(detail: str | None) -> str:
    return same("detail", detail, "?2")


def _select(db: Database, where: str, *values: object) -> list[Alert]:
    rows = db.rows(f"SELECT id, checksum, alert FROM alerts WHERE {where}", values)
    return [
        _ALERT.decode(text) if is_sound(stored, text) else stand_in(db, alert_id)
        for alert_id, stored, text in rows
    ]


def _from_line(line: str) -> Alert:
    _, stored, text = line.split(" ", 2)
    require_sound("a stored alert", int(stored), text)
    return _ALERT.decode(text)
