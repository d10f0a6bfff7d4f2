"""The doctor's reading of the ledger: whether data arrives, is used, and leads to deliveries."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from spanlife.alerts.settings import resolve
from spanlife.core.times import DAY_NS, MINUTE_NS, when
from spanlife.ledger import site_changes
from spanlife.ledger.site import Site
from spanlife.service.doctor.result import Finding, failed, ok, warning
from spanlife.store import codec, database, lock, rejected
from spanlife.store.alerts import outbox
from spanlife.store.database import Database
from spanlife.store.edge import devices

_LEAD_NS = MINUTE_NS
_LOGGER_CLOCK = "Set the logger's clock, or the bridge's timezone."
_REMEDIES = {
    "future": _LOGGER_CLOCK,
    "too-old": _LOGGER_CLOCK,
    "influxdb-refused": "Mend the cause in InfluxDB, then run `spanlife rebuild-influx`.",
}
_REPLAY = "Mend the site file or the publisher, then run `spanlife rejected --replay`."


def ledger(site: Site, folder: Path, now_ns: int) -> Iterator[Finding]:
    path = folder / database.FILE_NAME
    try:
        if not path.exists():
            yield warning(
                "ledger",
                f"there is none in {folder} yet",
                "Check --data, or start the service: the broker keeps nothing for it until then.",
            )
            return
        with closing(database.connect(path, read_only=True)) as db:
            if database.format_version(db, path) < max(database.migrations()):
                yield warning("ledger", "its format is older", "Back it up, and start the service.")
                return
            yield _service(site, folder, db)
            yield from (_bridge(site, bridge, db, now_ns) for bridge in site.bridges)
            yield from _set_aside(db, now_ns)
            yield from _undelivered(db)
    except (OSError, sqlite3.Error, database.LedgerError) as error:
        remedy = "Run this as the service's user. If the file is damaged, restore a backup."
        yield failed("ledger", str(error), remedy)


def _service(site: Site, folder: Path, db: Database) -> Finding:
    # Looking for a service would otherwise make the lock file, perhaps under the wrong owner.
    if not ((folder / "service.lock").exists() and lock.service_is_running(folder)):
        return warning("service", f"none is running on {folder}", "Start it, or read its log.")
    if database.get_meta(db, site_changes.SITE_KEY) != site.counted_part():
        return warning(
            "service",
            "it runs with other bridges or curves than the site file has",
            "Restart it, unless --bridges is the cause.",
        )
    return ok("service", "running")


def _bridge(site: Site, bridge: str, db: Database, now_ns: int) -> Finding:
    subject, settings = f"bridge {bridge}", site.bridges[bridge]
    remedy = (
        f"Check the device, that it publishes on {settings.topic_filter(bridge)} or its uplink, "
        "and the broker's access list, which drops messages silently."
    )
    if held := sum(holding.samples for holding in devices.holdings(db, bridge)):
        text = f"{held:,} samples from its edge device are kept but not counted"
        return warning(subject, text, "Its edge-device alert names the cause.")
    if (last_ns := _newest_sample_ns(db, bridge)) is None:
        return warning(subject, "no sample has arrived", remedy)
    text = f"its newest sample is from {when(last_ns)}"
    if last_ns - now_ns > _LEAD_NS:
        ahead = f"{text}, {(last_ns - now_ns) / 1e9:,.0f} s ahead of this machine's clock"
        return warning(subject, ahead, "Set whichever clock is wrong.")
    quiet_ns = now_ns - last_ns - devices.delay_ns(db, bridge)
    if quiet_ns > resolve(site.alerts, settings).silence_s * 1e9:
        return warning(subject, text, remedy)
    return ok(subject, text)


def _newest_sample_ns(db: Database, bridge: str) -> int | None:
    """Raw frames are the newest, but an uplink or a trimmed spool leaves only blocks."""
    times_ns = [
        db.execute("SELECT max(last_ns) FROM spool WHERE bridge = ?", (bridge,)).fetchone()[0]
    ]
    heads = db.execute(
        "SELECT stretches FROM details JOIN blocks ON detail = key AND hour = head_hour "
        "WHERE bridge = ?",
        (bridge,),
    )
    times_ns += [int(codec.unpack_stretches(blob).last_ns.max()) for (blob,) in heads]
    return max(filter(None, times_ns), default=None)


def _set_aside(db: Database, now_ns: int) -> Iterator[Finding]:
    by_cause: dict[str, list[rejected.Rejected]] = {}
    for entry in rejected.listing(db):
        if entry.received_ns > now_ns - DAY_NS:
            by_cause.setdefault(entry.cause, []).append(entry)
    for cause, entries in by_cause.items():
        text = (
            f"{len(entries)} set aside in the past day as {cause}, "
            f"the last on {entries[0].topic!r}: {entries[0].reason}"
        )
        yield warning("messages", text, _REMEDIES.get(cause, _REPLAY))


def _undelivered(db: Database) -> Iterator[Finding]:
    for name, queue in outbox.queues(db).items():
        if queue.failing_since_ns is not None:
            text = (
                f"{queue.waiting} undelivered since {when(queue.failing_since_ns)}: {queue.problem}"
            )
            yield failed(f"receiver {name}", text, "Mend the receiver, and they are sent again.")
