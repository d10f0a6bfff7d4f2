"""Readings as evidence: a frame as it arrived, with where it came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import Frame

LIVE = 0
"""The source of readings that came over MQTT. An import's is the id of its audit entry."""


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
