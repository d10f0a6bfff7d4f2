"""The ledger's share of `/metrics`."""

import shutil
from collections.abc import Iterator

from spanlife.api.views import devices
from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Accounts

_COUNTERS = {
    "duplicate-samples": "Readings that came for a time which already had one.",
    "conflicting-samples": "Those of them that differed from the first value.",
    "rejected-pushed-out": "Set-aside messages dropped for lack of room.",
    "failed-steps": "Steps that failed and were undone. The log has the cause.",
}
_READINGS = "Each gauge's readings by their fate. Those received are the sum of the others."
_CAUSES = (
    "malformed",
    "too-large",
    "too-deep",
    "bad-time",
    "ambiguous",
    "unknown-format",
    "unknown-bridge",
    "unknown-gauge",
    "future",
    "too-old",
    "unplaced",
    "rate",
    "influxdb-refused",
)
"""Each is served from 0, since Prometheus sees no increase in a series' first value."""


def ledger_metrics(ledger: Ledger) -> Iterator[Metric]:
    yield from bridge_metrics(ledger)
    yield from site_metrics(ledger)
    yield Metric("ledger_log_bytes", "Size of its write-ahead log.", ledger.file.log_bytes())
    yield Metric("disk_free_bytes", "Free on its disk.", shutil.disk_usage(ledger.folder).free)


def site_metrics(ledger: Ledger) -> Iterator[Metric]:
    with ledger.reading() as store:
        counters = dict.fromkeys((f"rejected:{cause}" for cause in _CAUSES), 0)
        counters |= store.counters.all()
    for name, meaning in _COUNTERS.items():
        yield Metric(f"{name.replace('-', '_')}_total", meaning, counters.get(name, 0))
    for name, count in counters.items():
        if name.startswith("rejected:"):
            labels = {"cause": name.removeprefix("rejected:")}
            yield Metric("rejected_messages_total", "Messages set aside.", count, labels)
    yield Metric("ledger_bytes", "Size of the ledger, with its spool.", ledger.file.size_bytes())


def bridge_metrics(ledger: Ledger) -> Iterator[Metric]:
    with ledger.reading() as store:
        held, waiting = store.failures.held_bridges(), store.failures.held_messages()
        accounts = {
            bridge: Accounts(store.bridge(bridge)) for bridge in ledger.site.bridges.keys() - held
        }
    for bridge, own in accounts.items():
        for gauge in ledger.site.bridges[bridge].gauges:
            counts, labels = own.of(gauge), {"bridge": bridge, "gauge": gauge}
            for fate, count in {"received": counts.received, **counts._asdict()}.items():
                yield Metric("readings", _READINGS, count, labels | {"fate": fate})
    yield Metric("held_bridges", "Bridges that are held apart, since their step fails.", len(held))
    for bridge, count in waiting.items():
        yield Metric(
            "held_messages",
            "Kept for a bridge that is held apart or floods.",
            count,
            {"bridge": bridge},
        )
    yield from devices.metrics(ledger)
