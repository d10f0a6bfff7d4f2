"""Readings as evidence: a frame as it arrived, with where it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import Frame

LIVE = 0
"""The source of readings that came over MQTT. An import's is the id of its audit entry."""
PROGRAM = -1
"""The source of frames that a program handed to the ledger, with no audit entry."""

# Why a frame was kept apart as it arrived. These words are stored.
FUTURE, TOO_OLD, UNPLACED = "future", "too-old", "unplaced"
REPEATS_POINTS, DIFFERS_FROM_POINTS = "repeats-points", "differs-from-points"
"""Its time was already counted from raw readings that are gone, so the turning points judged it."""
BESIDE_LOST = "beside-lost"
"""Not a stored word: an earlier file of the archive held this time, and that file is gone."""


@dataclass(frozen=True, slots=True)
class RawFrame:
    frame: Frame
    """At the times where its readings were placed, and with a rate. No correction is applied."""
    arrival: int = 0
    """Rises with each frame that the ledger takes. Of two values for a time, the earlier counts."""
    source: int = LIVE
    apart: str = ""
    """Why it was kept apart as it arrived. Empty if it was not."""
    logger_stamps_ns: NDArray[np.int64] | None = None
    """The logger's own stamps, if placing changed them: one for each row, or only the first's."""

    def as_stamped(self) -> Frame:
        """As the logger sent it. Rows may then share a stamp."""
        frame, stamps_ns = self.frame, self.logger_stamps_ns
        if stamps_ns is None:
            return frame
        each_row_ns = stamps_ns if len(stamps_ns) == frame.length else None
        return Frame(frame.gauges, frame.values, int(stamps_ns[0]), frame.rate_hz, each_row_ns)
