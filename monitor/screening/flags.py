"""The byte that screening gives each sample and the ledger keeps with each point.

The values are part of the stored format: add kinds, never renumber them.
"""

from enum import IntEnum

KIND = 0x0F
"""Mask of the `FaultKind`."""
REMOVED = 0x10
"""The sample is not counted. A kind without this bit is counted and flagged."""
BREAK = 0x20
"""The level shifted just before this sample, so no cycle spans that step."""
PROVISIONAL = 0x40
"""Set by the ledger: a neighbour that has not arrived could still change the verdict."""
CUT = 0x80
"""Set by the ledger: the first or last sample of a stretch."""


class FaultKind(IntEnum):
    CLEAN = 0
    SENTINEL = 1
    OUT_OF_RANGE = 2
    DROPOUT = 3
    SPIKE = 4
    RAIL = 5
    STUCK = 6
    LEVEL_SHIFT = 7
    FLAT = 8
    """Deep inside a run of equal samples. Never counted, and no fault by itself: it
    belongs to a fault only when the run starts or ends in one."""
    BURST = 9
    CLIPPED = 10
    """A passage that ran smoothly into the amplifier's rail. Counted: the load was real."""
    SUSPECT = 11
    """Counted, but it may be a fault."""
    SLOW = 12
    """Set by the ledger: read too seldom to see the traffic. It counts, and its time is a gap."""

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


HELD = (FaultKind.DROPOUT, FaultKind.RAIL, FaultKind.STUCK)
"""The faults in which a gauge holds one value."""
