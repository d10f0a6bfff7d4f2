"""The ledger's share of `/metrics`."""

import shutil
from collections.abc import Iterator

from spanlife.core.status import Metric
from spanlife.ledger.ledger import Engine
from spanlife.store import database

_COUNTERS = {
    "duplicate-samples": "Samples dropped because their time was already covered.",
    "conflicting-samples": "Duplicates that were seen to differ from the first value.",
    "rejected-pushed-out": "Set-aside messages dropped for lack of room.",
    "failed-steps": "Steps that failed and were undone. The log has the cause.",
}
_CAUSES = ("malformed", "unknown-bridge", "unknown-gauge", "future", "too-old", "too-large")


def collect(engine: Engine) -> Iterator[Metric]:
    with engine.reading() as db:
        counters = dict.fromkeys((f"rejected:{cause}" for cause in _CAUSES), 0)
        counters |= database.counters(db)
    for name, meaning in _COUNTERS.items():
        yield Metric(f"{name.replace('-', '_')}_total", meaning, counters.get(name, 0))
    for name, count in counters.items():
        if name.startswith("rejected:"):
            labels = {"cause": name.removeprefix("rejected:")}
            yield Metric("rejected_messages_total", "Messages set aside.", count, labels)
    size_bytes = (engine.folder / database.FILE_NAME).stat().st_size
    yield Metric("ledger_bytes", "Size of the ledger, with its spool.", size_bytes)
    yield Metric("disk_free_bytes", "Free on its disk.", shutil.disk_usage(engine.folder).free)
