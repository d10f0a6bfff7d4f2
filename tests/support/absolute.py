"""Trains whose axles ride on a lasting load, and their damage by the papers' own equations."""

import math
from typing import NamedTuple

import numpy as np
import rainflow

from support.ledger import site

RATE_HZ = 100


def _concrete(log10_a, usable_mpa):
    def life(low, high):
        return 10 ** (log10_a * (1 - (high - low) / (usable_mpa + min(high, 0))))

    return life


def _bar(low, high):
    """Kakuta, Okamura and Kohno, equation 2."""
    ratio = (160 - max(low, 0) / 3) / (high - low)
    return 1e6 * ratio ** (5 if ratio < 1 else 10)


def _stress_relieved(low, high):
    """Gurney: all the tension and 60 % of the compression, on slopes of 3 and 5."""
    range_mpa = max(high, 0) - max(low, 0) + 0.6 * (min(high, 0) - min(low, 0))
    knee_mpa = 63 * (2e6 / 1e7) ** (1 / 3)
    return 1e7 * (knee_mpa / range_mpa) ** (3 if range_mpa > knee_mpa else 5)


def _cover_plate(low, high):
    """Fisher and Viest, equation 2, in ksi, with their endurance limit."""
    life = 10 ** (6.827 - (0.0620 * (high - low) + 0.0056 * low) / 6.894757293168361)
    return life if life <= 1e6 else math.inf


def with_ripple(stress_mpa):
    """So that screening does not take the quiet time for a flat gauge."""
    return stress_mpa + 2.0**-24 * (np.arange(len(stress_mpa)) % 2)


class Material(NamedTuple):
    keys: dict
    life: object
    """Cycles to failure, from a cycle's lowest and highest absolute stress."""
    lasting_mpa: float
    axle_mpa: float
    row: str = "miner"
    """The row of a comparison that is the detail's own damage."""

    def site(self, gauge=None, **keys):
        gauge = {"unit": "MPa", "rate_hz": RATE_HZ} | (gauge or {})
        return site(gauge, **self.keys | keys)

    def train(self, seconds=10, before_s=4, after_s=4):
        """An axle each second, while the train's own weight lasts."""
        ramp = np.sin(np.linspace(0, math.pi / 2, RATE_HZ, endpoint=False)) ** 2
        axles = np.tile(np.sin(np.arange(RATE_HZ) * math.pi / RATE_HZ) ** 2, seconds)
        on = self.lasting_mpa * np.concatenate([ramp, np.ones(len(axles) + 1), ramp[::-1]])
        on[RATE_HZ : RATE_HZ + len(axles)] += self.axle_mpa * axles
        return np.concatenate([np.zeros(before_s * RATE_HZ), on, np.zeros(after_s * RATE_HZ)])

    def damage(self, load_mpa, dead_load_mpa=None):
        """Of stress that is counted from the unloaded bridge."""
        dead_mpa = self.keys["dead_load_mpa"] if dead_load_mpa is None else dead_load_mpa
        return sum(
            count / self.life(dead_mpa + mean - size / 2, dead_mpa + mean + size / 2)
            for size, mean, count, *_ in rainflow.extract_cycles(load_mpa.tolist())
            if size >= 2
        )


CONCRETE = Material(
    {"curve": "jsce-concrete:30", "dead_load_mpa": -6}, _concrete(15, 0.9 * 0.85 * 30), -3, -8
)
PRESTRESSED = CONCRETE._replace(
    keys=CONCRETE.keys | {"dead_load_mpa": -15}, lasting_mpa=3, axle_mpa=8
)
SUBMERGED = Material(
    {"curve": "veritas-concrete:30", "dead_load_mpa": -6}, _concrete(10, 30 / 1.25), -3, -8
)
BAR = Material({"curve": "jsce-bar:straight", "dead_load_mpa": 90}, _bar, 30, 110)
RELIEVED = Material(
    {"curve": "gurney:63", "dead_load_mpa": -80, "stress_relieved": True},
    *(_stress_relieved, 30, 70, "sixty-percent"),
)
PRESSED = RELIEVED._replace(
    keys=RELIEVED.keys | {"dead_load_mpa": 50}, lasting_mpa=-30, axle_mpa=-70
)
COVER_PLATE = Material(
    {"curve": "fisher-viest:cover-plate", "dead_load_mpa": 40}, _cover_plate, 30, 87
)
MATERIALS = {
    "concrete": CONCRETE,
    "concrete, lifted by traffic": PRESTRESSED,
    "submerged": SUBMERGED,
    "bar": BAR,
    "relieved": RELIEVED,
    "relieved, pressed by traffic": PRESSED,
    "cover plate": COVER_PLATE,
}
