"""Which partition a new bridge goes to, and which worker should have each partition."""

import hashlib
import heapq
from collections.abc import Iterable, Mapping

from spanlife.ledger.site import Site


def place(
    site: Site, placed: Mapping[str, int], partitions: int, also: Iterable[str] = ()
) -> dict[str, int]:
    """Each bridge that has no partition gets the one with the least load, the largest first."""
    loads = [0] * partitions
    for bridge, partition in placed.items():
        loads[partition] += load(site, bridge)
    lightest, new = sorted(zip(loads, range(partitions), strict=True)), {}
    unplaced = (one for one in dict.fromkeys([*site.bridges, *also]) if one not in placed)
    for bridge in sorted(unplaced, key=lambda one: -load(site, one)):
        carried, new[bridge] = lightest[0]
        heapq.heapreplace(lightest, (carried + load(site, bridge), new[bridge]))
    return new


def load(site: Site, bridge: str) -> int:
    table = site.bridges.get(bridge)
    return max(len(table.gauges), 1) if table else 0


def priority(worker: str, partition: int, slot: tuple[int, int] | None) -> int:
    """A worker's priority for a partition. The broker delivers to the highest that is alive.

    A slot, as (1, 4) for the first of four, makes the load even. The hash spreads the partitions of
    a worker that has gone.
    """
    digest = hashlib.sha256(f"{worker}/{partition}".encode()).digest()
    is_own = slot is not None and partition % slot[1] == slot[0] - 1
    return int.from_bytes(digest[:3]) + is_own * 2**24
