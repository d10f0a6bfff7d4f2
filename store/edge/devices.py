"""The centre's record of its edge devices, and of what it keeps from them without counting."""

import json
from typing import NamedTuple

import msgspec

from spanlife.counting.stretches import Stretches
from spanlife.edge.protocol.detail_config import DetailConfig, Weights
from spanlife.edge.protocol.messages import Report
from spanlife.store import codec
from spanlife.store.checksums import checksum, is_sound, require_sound
from spanlife.store.tables import BridgeTables, DetailTables, SiteTables

_REPORT = msgspec.json.Decoder(Report)
_CONFIG = msgspec.json.Decoder(DetailConfig)
_CONFIGS = msgspec.json.Decoder(list[DetailConfig])
_THESE = "bridge = ? AND device = ? AND detail = ? AND era = ? AND ahead = ?"


class Device(NamedTuple):
    id: str
    run: int
    sequence: int
    first_ns: int
    heard_ns: int
    report: Report
    configs: list[DetailConfig]


class QuarantineKey(NamedTuple):
    """Stretches with one key are admitted or kept out together."""

    device: str
    detail: str
    gauge_epoch: int
    """The device's own number for it."""
    ahead: bool
    """Whether they were stamped in the centre's future."""


class Quarantined(NamedTuple):
    key: QuarantineKey
    first_hour: int
    last_hour: int
    samples: int
    config: DetailConfig


class Devices(BridgeTables):
    def all(self) -> list[Device]:
        """The last heard first. One with a damaged record is new again, and so sends anew."""
        rows = self._db.rows(
            "SELECT checksum, device, run, sequence, first_ns, heard_ns, report, terms "
            "FROM uplink_devices WHERE bridge = ? ORDER BY heard_ns DESC",
            (self.bridge,),
        )
        return [
            Device._make((device, *numbers, _REPORT.decode(report), _CONFIGS.decode(configs)))
            for stored, device, *numbers, report, configs in rows
            if is_sound(stored, *numbers, report, configs)
        ]

    def serving(self) -> list[Device]:
        """Without those whose details a newer device has taken over, as after a change of disk."""
        found: list[Device] = []
        for device in self.all():
            newer = (other for other in found if other.first_ns >= device.heard_ns)
            taken = {config.detail for other in newer for config in other.configs}
            if not taken or not taken.issuperset(config.detail for config in device.configs):
                found.append(device)
        return found

    def delay_ns(self) -> int:
        """How late the bridge's readings may be heard here, allowing for one lost message."""
        return round(2e9 * max((one.report.interval_s for one in self.serving()), default=0))

    def put(self, device: Device) -> None:
        content = (*device[1:-2], _json(device.report), _json(device.configs))
        row = (self.bridge, device.id, *content, checksum(*content))
        self._db.run("DELETE FROM uplink_devices WHERE bridge = ? AND device = ?", row[:2])
        self._db.run("INSERT INTO uplink_devices VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


class SiteDevices(SiteTables):
    def delays_ns(self) -> dict[str, int]:
        """For each bridge that has a device."""
        bridges = self._db.column("SELECT DISTINCT bridge FROM uplink_devices")
        return {bridge: Devices(self._db, bridge).delay_ns() for bridge in bridges}


class Quarantine(BridgeTables):
    def all(self) -> list[Quarantined]:
        rows = self._db.rows(
            "SELECT device, detail, era, ahead, first_hour, last_hour, total, checksum, terms "
            "FROM (SELECT device, detail, era, ahead, min(hour) AS first_hour, "
            "max(hour) AS last_hour, sum(samples) AS total FROM uplink_held WHERE bridge = ?1 "
            "GROUP BY device, detail, era, ahead) AS kept "
            "JOIN uplink_held USING (device, detail, era, ahead) "
            "WHERE bridge = ?1 AND hour = last_hour ORDER BY device, detail, era, ahead",
            (self.bridge,),
        )
        found = []
        for *key, first_hour, last_hour, samples, stored, terms in rows:
            require_sound("the record of quarantined data", stored, terms)
            config = _CONFIG.decode(terms)
            found.append(Quarantined(QuarantineKey(*key), first_hour, last_hour, samples, config))
        return found

    def hours(self, key: QuarantineKey) -> list[int]:
        """Newest first."""
        query = f"SELECT hour FROM uplink_held WHERE {_THESE} ORDER BY hour DESC"
        return self._db.column(query, (self.bridge, *key))

    def take(self, key: QuarantineKey, hour: int) -> Stretches:
        """Remove an hour's stretches, and return them."""
        statement = f"DELETE FROM uplink_held WHERE {_THESE} AND hour = ? RETURNING stretches"
        blob = self._db.value(statement, (self.bridge, *key, hour))
        return codec.unpack_stretches(blob) if blob else Stretches.empty()

    def put(self, key: QuarantineKey, hour: int, config: DetailConfig, kept: Stretches) -> None:
        content = (int(kept.samples.sum()), terms := _json(config), codec.pack_stretches(kept))
        statement = "INSERT INTO uplink_held VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self._db.run(statement, (self.bridge, *key, hour, *content, checksum(terms)))


class UplinkedDetail(DetailTables):
    def gauge_epochs(self) -> dict[int, Weights]:
        """The weights of each, today's included."""
        found = {}
        query = "SELECT era, weights, checksum FROM eras WHERE detail = ?"
        for epoch, text, stored in self._db.rows(query, (self.key,)):
            require_sound("a gauge epoch's weighting", stored, epoch, text)
            found[epoch] = msgspec.json.decode(text, type=dict[str, float])
        query = "SELECT era, settings, checksum FROM details WHERE key = ?"
        for epoch, text, stored in self._db.rows(query, (self.key,)):
            require_sound("the stored copy of a detail's settings", stored, text)
            found[epoch] = msgspec.convert(json.loads(text)["weights"], dict[str, float])
        return found

    def add_epoch(self, gauge_epoch: int, weights: Weights) -> None:
        content = (gauge_epoch, _json(weights))
        row = (self.key, *content, checksum(*content))
        self._db.run("INSERT INTO eras VALUES (?, ?, ?, ?)", row)

    def set_provisional(self, hour: int, provisional: bool) -> None:
        self._db.run(
            "INSERT INTO uplink_provisional VALUES (?, ?) ON CONFLICT DO NOTHING"
            if provisional
            else "DELETE FROM uplink_provisional WHERE detail = ? AND hour = ?",
            (self.key, hour),
        )

    def provisional_hours(self) -> set[int]:
        query = "SELECT hour FROM uplink_provisional WHERE detail = ?"
        return set(self._db.column(query, (self.key,)))


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
