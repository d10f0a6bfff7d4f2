"""The cycles of a record that is repeated without end, as one train is.

Each repeat closes the cycles that the record alone leaves open. No cycle spans a level shift, so
each stretch between two shifts closes on itself.
"""

from dataclasses import replace

import numpy as np

from spanlife.counting import Cycles, RainflowCounter, count
from spanlife.counting.stretches import Floats

_UNLOADED_SAMPLES = 50


def closed_by_repeating(counter: RainflowCounter) -> Cycles:
    """The whole cycles that the counter's open ones become."""
    state = counter.state()
    whole, places = (
        count(state["levels"], state["gate"], repeating=True),
        np.array(state["positions"], np.int64),
    )
    return replace(whole, start=places[whole.start], end=places[whole.end])


class RepeatedCycles:
    """Gathers them in order, with each stretch's means counted from its unloaded start."""

    def __init__(self) -> None:
        self._done: list[Cycles] = []
        self._stretch: list[Cycles] = []
        self._first_mpa = np.empty(0)
        self._earlier_samples = self._samples = self._present = 0

    def add(self, stress_mpa: Floats, closed: Cycles) -> None:
        present_mpa = stress_mpa[np.isfinite(stress_mpa)]
        self._first_mpa = np.append(self._first_mpa, present_mpa)[:_UNLOADED_SAMPLES]
        self._samples += len(stress_mpa)
        self._present += len(present_mpa)
        self._stretch.append(closed)

    def end_stretch(self, closed_by_repeat: Cycles) -> None:
        if self._present:
            unloaded_mpa = np.median(self._first_mpa[: max(self._present // 20, 1)])
            own, offset = (
                Cycles.concatenate([*self._stretch, closed_by_repeat]),
                self._earlier_samples,
            )
            self._done.append(
                replace(
                    own,
                    mean=own.mean - unloaded_mpa,
                    start=own.start + offset,
                    end=own.end + offset,
                )
            )
        self._earlier_samples += self._samples
        self._stretch, self._first_mpa, self._samples, self._present = [], np.empty(0), 0, 0

    def all(self) -> Cycles:
        return Cycles.concatenate(self._done)
