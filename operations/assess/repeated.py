"""The cycles of a record that is repeated without end, as one train is.

Each repeat closes the cycles that the record alone leaves open. No cycle spans a level shift, so
each stretch between two shifts closes on itself.
"""

from dataclasses import replace

import numpy as np

from spanlife.counting import Cycles, RainflowCounter, count


def closed_by_repeating(counter: RainflowCounter) -> Cycles:
    """The whole cycles that the counter's open ones become."""
    state = counter.state()
    whole, places = (
        count(state["levels"], state["gate"], repeating=True),
        np.array(state["positions"], np.int64),
    )
    return replace(whole, start=places[whole.start], end=places[whole.end])
