"""The doctor's reading of the ledger: whether data arrives, is used, and leads to deliveries."""

from collections.abc import Iterator
from pathlib import Path

from spanlife.alerts.settings import resolve
from spanlife.core.times import DAY_NS, MINUTE_NS, when
from spanlife.ledger import site_changes
from spanlife.ledger.site import Site
from spanlife.service.doctor.result import Finding, failed, ok, warning
from spanlife.store import lock
from spanlife.store.errors import LedgerError, StoreError
from spanlife.store.ledger_file import FILE_NAME, read_untouched
from spanlife.store.rejected import Rejected
from spanlife.store.stores import BridgeStore, Store

_LEAD_NS = MINUTE_NS
_LOGGER_CLOCK = "Set the logger's clock, or the bridge's timezone."
_REMEDIES = {
    "future": _LOGGER_CLOCK,
    "too-old": _LOGGER_CLOCK,
    "influxdb-refused": "Mend the cause in InfluxDB, then run `spanlife rebuild-influx`.",
}
_MEND = "Run `spanlife verify`, and read the service's log. The service tries again by itself."
_REPLAY = "Mend the site file or the publisher, then run `spanlife rejected --replay`."


def ledger(site: Site, folder: Path, now_ns: int) -> Iterator[Finding]:
    path = folder / FILE_NAME
    try:
        if not path.exists():
            yield warning(
                "ledger",
                f"there is none in {folder} yet",
                "Check --data, or start the service: the broker keeps nothing for it until then.",
            )
            return
        with read_untouched(folder) as store:
            if store is None:
                yield warning("ledger", "its format is older", "Back it up, and start the service.")
                return
            yield _service(site, folder, store)
            yield from contents(site, store, now_ns)
    except (OSError, StoreError, LedgerError) as error:
        remedy = "Run this as the service's user. If the file is damaged, restore a backup."
        yield failed("ledger", str(error), remedy)


def contents(site: Site, store: Store, now_ns: int) -> Iterator[Finding]:
    yield from (_bridge(site, store.bridge(bridge), now_ns) for bridge in site.bridges)
    yield from _set_aside(store, now_ns)
    yield from _undelivered(store)


def _service(site: Site, folder: Path, store: Store) -> Finding:
    if not lock.service_is_running(folder):
        return warning("service", f"none is running on {folder}", "Start it, or read its log.")
    if store.meta.get(site_changes.SITE_KEY) != site.counted_part():
        return warning(
            "service",
            "it runs with other bridges or curves than the site file has",
            "Have it reload the site file: send it SIGHUP, or use the dashboard's Service page.",
        )
    return ok("service", "running")


def _bridge(site: Site, store: BridgeStore, now_ns: int) -> Finding:
    bridge = store.bridge
    subject, settings = f"bridge {bridge}", site.bridges[bridge]
    remedy = (
        f"Check the device, that it publishes on {settings.topic_filter(bridge)} or its uplink, "
        "and the broker's access list, which drops messages silently."
    )
    if failures := store.failures.all():
        return failed(subject, "; ".join(map(str, failures)), _MEND)
    if held := sum(kept.samples for kept in store.quarantine.all()):
        text = f"{held:,} samples from its edge device are kept but not counted"
        return warning(subject, text, "Its edge-device alert names the cause.")
    if (last_ns := _newest_sample_ns(store)) is None:
        return warning(subject, "no sample has arrived", remedy)
    text = f"its newest sample is from {when(last_ns)}"
    if last_ns - now_ns > _LEAD_NS:
        ahead = f"{text}, {(last_ns - now_ns) / 1e9:,.0f} s ahead of this machine's clock"
        return warning(subject, ahead, "Set whichever clock is wrong.")
    quiet_ns = now_ns - last_ns - store.devices.delay_ns()
    if quiet_ns > resolve(site.alerts, settings).silence_s * 1e9:
        return warning(subject, text, remedy)
    return ok(subject, text)


def _newest_sample_ns(store: BridgeStore) -> int | None:
    """Raw frames are the newest, but an uplink or a trimmed spool leaves only blocks."""
    times_ns = store.spool.newest_sample_ns(), store.details.newest_counted_ns()
    return max(filter(None, times_ns), default=None)


def _set_aside(store: Store, now_ns: int) -> Iterator[Finding]:
    by_cause: dict[str, list[Rejected]] = {}
    for entry in store.rejected.listing():
        if entry.received_ns > now_ns - DAY_NS:
            by_cause.setdefault(entry.cause, []).append(entry)
    for cause, entries in by_cause.items():
        text = (
            f"{len(entries)} set aside in the past day as {cause}, "
            f"the last on {entries[0].topic!r}: {entries[0].reason}"
        )
        yield warning("messages", text, _REMEDIES.get(cause, _REPLAY))


def _undelivered(store: Store) -> Iterator[Finding]:
    for name in store.outbox.receivers():
        retry = f"`spanlife alerts retry --receiver {name}`"
        for queue in store.outbox.recipient_queues(name):
            if queue.failing_since_ns is None:
                continue
            since = when(queue.failing_since_ns)
            text = f"{queue.waiting} undelivered since {since}: {queue.problem}"
            remedy = f"Mend the receiver, and they are sent again. {retry} ends any pause."
            if queue.is_given_up:
                text, remedy = f"given up, with {text}", f"Mend its url, or run {retry}."
            yield failed(f"receiver {name}", text, remedy)
