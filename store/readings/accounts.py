"""A bridge's accounts of readings, and its incidents."""

from collections.abc import Iterator

import msgspec

from spanlife.monitor.readings.diagnosis import Stream
from spanlife.monitor.readings.incidents import Cause, Incident
from spanlife.store import codec
from spanlife.store.readings import documents
from spanlife.store.tables import BridgeTables, SiteTables


class StoredAccounts(msgspec.Struct, array_like=True):
    """MessagePack, since each step writes it. Add fields at the end."""

    gauges: list[str] = []
    counts: bytes = b""
    """For each gauge, an i64 for each fate."""
    newest_ns: bytes = b""
    """For each gauge, an i64."""
    streams: dict[str, Stream] = {}
    stamps_ns: dict[str, int] = {}
    """The latest stamp on each topic, which settles the hour that repeats in autumn."""


_DECODER = msgspec.msgpack.Decoder(StoredAccounts)


class Accounts(BridgeTables):
    def load(self) -> StoredAccounts | None:
        blob = self._db.value("SELECT state FROM accounts WHERE bridge = ?", (self.bridge,))
        return None if blob is None else _DECODER.decode(codec.unseal(blob))

    def save(self, accounts: StoredAccounts) -> None:
        self._db.run(
            "INSERT INTO accounts VALUES (?1, ?2) ON CONFLICT (bridge) DO UPDATE SET state = ?2",
            (self.bridge, codec.seal(msgspec.msgpack.encode(accounts))),
        )


class Incidents(BridgeTables):
    def get(self, incident_id: int) -> Incident:
        blob = self._db.value("SELECT incident FROM incidents WHERE id = ?", (incident_id,))
        incident: Incident = documents.unpack(blob or b"", Incident)
        return incident

    def put(self, incident: Incident) -> None:
        """A new one gets its id."""
        if not incident.id:
            incident.id = self._db.value(self._db.sql.next_id.format("incidents"))
            incident.latest_received_ns = incident.received_ns
        is_open = incident.readings > 0 or incident.cause is Cause.STEP_AHEAD
        self._db.run(
            "INSERT INTO incidents VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (id) DO UPDATE SET is_open = ?3, incident = ?4",
            (incident.id, self.bridge, int(is_open), documents.pack(incident)),
        )

    def open(self) -> list[Incident]:
        """Oldest first."""
        return list(self._select("is_open = 1 ORDER BY id"))

    def newest_first(self) -> Iterator[Incident]:
        return self._select("TRUE ORDER BY id DESC")

    def _select(self, where: str) -> Iterator[Incident]:
        query = f"SELECT incident FROM incidents WHERE bridge = ? AND {where}"
        return (documents.unpack(blob, Incident) for blob in self._db.column(query, (self.bridge,)))


class SiteIncidents(SiteTables):
    def bridges(self) -> list[str]:
        """Those with an open one."""
        query = f"SELECT DISTINCT bridge FROM incidents WHERE is_open = 1 AND {self._db.own()}"
        return self._db.column(query)
