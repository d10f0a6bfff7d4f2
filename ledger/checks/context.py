"""What a check may use of the bridge's transaction."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from spanlife.ledger.bridge import BridgeState
from spanlife.ledger.detail import MonitoredDetail
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.ledger.writer import ChangedPeriod
from spanlife.store.stores import BridgeStore


class BridgeContext(Protocol):
    id: str
    site: Site
    store: BridgeStore
    state: BridgeState
    now_ns: int
    importing: bool

    def flush(self, details: Iterable[MonitoredDetail]) -> None:
        """Count and check their backlog, which is cheaper for several at once."""

    def record(self, detail: str) -> DetailRecord:
        """The detail's record, after flushing its backlog."""

    def check(self, changes: Mapping[str, Sequence[ChangedPeriod]]) -> None:
        """Run every check on what has changed in these details' blocks."""

    def restart_totals(self, record: DetailRecord) -> None:
        """Call it after changing anything that `flush_thresholds` reads."""
