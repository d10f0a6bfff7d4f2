"""The centre's record of its edge devices, and of what it keeps from them without counting."""

import zlib
from typing import NamedTuple

import msgspec

from spanlife.core.frame import Frame
from spanlife.counting.stretches import Stretches
from spanlife.edge.protocol.detail_config import Terms, Weights
from spanlife.edge.protocol.messages import Report
from spanlife.store import codec
from spanlife.store.database import Database

_REPORT = msgspec.json.Decoder(Report)
_TERMS = msgspec.json.Decoder(Terms)
_ALL_TERMS = msgspec.json.Decoder(list[Terms])
_LOT = "bridge = ? AND device = ? AND detail = ? AND era = ? AND ahead = ?"


class Device(NamedTuple):
    bridge: str
    id: str
    run: int
    sequence: int
    first_ns: int
    heard_ns: int
    report: Report
    terms: list[Terms]


class Lot(NamedTuple):
    """Held stretches that share one fate."""

    bridge: str
    device: str
    detail: str
    gauge_epoch: int
    ahead: bool


class Holding(NamedTuple):
    lot: Lot
    first_hour: int
    last_hour: int
    samples: int
    terms: Terms


def devices(db: Database, bridge: str, device: str | None = None) -> list[Device]:
    """The last heard first."""
    rows = db.execute(
        "SELECT * FROM uplink_devices WHERE bridge = ?1 AND (?2 IS NULL OR device = ?2) "
        "ORDER BY heard_ns DESC",
        (bridge, device),
    )
    return [
        Device._make((*numbers, _REPORT.decode(report), _ALL_TERMS.decode(terms)))
        for *numbers, report, terms in rows
    ]


def serving(db: Database, bridge: str) -> list[Device]:
    """Without those whose details a newer device has taken over, as after a change of disk."""
    found: list[Device] = []
    for device in devices(db, bridge):
        newer = (other for other in found if other.first_ns >= device.heard_ns)
        taken = {terms.detail for other in newer for terms in other.terms}
        if not taken or not taken.issuperset(terms.detail for terms in device.terms):
            found.append(device)
    return found


def delay_ns(db: Database, bridge: str) -> int:
    """How much later than at the bridge its readings may be heard here. One message may be lost."""
    return round(2e9 * max((d.report.interval_s for d in serving(db, bridge)), default=0))


def delays_ns(db: Database) -> dict[str, int]:
    bridges = db.execute("SELECT DISTINCT bridge FROM uplink_devices").fetchall()
    return {bridge: delay_ns(db, bridge) for (bridge,) in bridges}


def put_device(db: Database, device: Device) -> None:
    row = (*device[:-2], _json(device.report), _json(device.terms))
    db.execute("REPLACE INTO uplink_devices VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


def gauge_epochs(db: Database, detail_key: int) -> dict[int, Weights]:
    """The weights of each of a detail's eras, today's included."""
    rows = db.execute(
        "SELECT era, weights FROM eras WHERE detail = ?1 UNION ALL "
        "SELECT era, json_extract(settings, '$.weights') FROM details WHERE key = ?1",
        (detail_key,),
    )
    return {
        gauge_epoch: msgspec.json.decode(weights, type=dict[str, float])
        for gauge_epoch, weights in rows
    }


def add_epoch(db: Database, detail_key: int, gauge_epoch: int, weights: Weights) -> None:
    db.execute("INSERT INTO eras VALUES (?, ?, ?)", (detail_key, gauge_epoch, _json(weights)))


def holdings(db: Database, bridge: str) -> list[Holding]:
    rows = db.execute(
        "SELECT bridge, device, detail, era, ahead, min(hour), max(hour), sum(samples), terms "
        "FROM uplink_held WHERE bridge = ? GROUP BY device, detail, era, ahead",
        (bridge,),
    )
    return [
        Holding(Lot(*lot), first_hour, last_hour, samples, _TERMS.decode(terms))
        for *lot, first_hour, last_hour, samples, terms in rows
    ]


def held_hours(db: Database, lot: Lot, limit: int) -> list[int]:
    query = f"SELECT hour FROM uplink_held WHERE {_LOT} ORDER BY hour DESC LIMIT ?"
    return [hour for (hour,) in db.execute(query, (*lot, limit))]


def take_held(db: Database, lot: Lot, hour: int) -> Stretches:
    where = f"FROM uplink_held WHERE {_LOT} AND hour = ?"
    if not (row := db.execute(f"SELECT stretches {where}", (*lot, hour)).fetchone()):
        return Stretches.empty()
    db.execute(f"DELETE {where}", (*lot, hour))
    return codec.unpack_stretches(row[0])


def hold(db: Database, lot: Lot, hour: int, terms: Terms, stretches: Stretches) -> None:
    row = (*lot, hour, int(stretches.samples.sum()), _json(terms), codec.pack_stretches(stretches))
    db.execute("INSERT INTO uplink_held VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def keep_frame(db: Database, bridge: str, frame: Frame) -> None:
    # It was never in this spool. An id from its content lets it be sent twice and kept once.
    blob = codec.pack_frame(frame)
    row = (-zlib.crc32(blob), bridge, frame.t0_ns, frame.last_ns, blob)
    db.execute("INSERT OR IGNORE INTO kept_frames VALUES (?, ?, ?, ?, ?)", row)


def set_provisional(db: Database, detail_key: int, hour: int, provisional: bool) -> None:
    db.execute(
        "INSERT OR IGNORE INTO uplink_provisional VALUES (?, ?)"
        if provisional
        else "DELETE FROM uplink_provisional WHERE detail = ? AND hour = ?",
        (detail_key, hour),
    )


def provisional_hours(db: Database, detail_key: int) -> set[int]:
    query = "SELECT hour FROM uplink_provisional WHERE detail = ?"
    return {hour for (hour,) in db.execute(query, (detail_key,))}


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
