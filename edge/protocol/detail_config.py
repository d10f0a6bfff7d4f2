"""How an edge device derives a detail's stress, which the centre must agree with to count it."""

import math
from collections.abc import Mapping
from typing import Annotated

from msgspec import Meta, Struct

MOST_EPOCHS = 2**20
"""A device's gauge epochs lie under this. Those that `accept-uplink` adds start here."""
SETTINGS_KEYS = ("factor", "modulus_mpa", "gate_mpa", "lowpass_hz", "notch_hz")
"""The site file's keys that a `DetailConfig` holds, in its order."""

Id = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]+\Z", max_length=100)]
Number = Annotated[float, Meta(ge=-1e300, le=1e300)]
GaugeEpoch = Annotated[int, Meta(ge=0, lt=MOST_EPOCHS)]
Weights = Annotated[dict[Id, Number], Meta(min_length=1, max_length=64)]
"""Reference stress in MPa per unit of each gauge's reading."""


class DetailConfig(Struct, frozen=True, array_like=True):
    """Sent and stored by position: add fields at the end, with defaults."""

    detail: Id
    factor: Number
    modulus_mpa: Number
    gate_mpa: Number
    lowpass_hz: Number | None
    notch_hz: Annotated[tuple[Number, ...], Meta(max_length=1000)]
    gauge_epochs: Annotated[dict[GaugeEpoch, Weights], Meta(min_length=1)]
    """The weights of each gauge epoch. The highest is today's."""

    @property
    def gauge_epoch(self) -> int:
        return max(self.gauge_epochs)


def same_weights(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    return one.keys() == other.keys() and all(_close(one[name], other[name]) for name in one)


def shown_weights(weights: Mapping[str, float]) -> str:
    return " + ".join(f"{weight:.10g} × {gauge}" for gauge, weight in sorted(weights.items()))


def differences(device: DetailConfig, centre: DetailConfig) -> list[str]:
    """Between today's settings on each side, in words."""
    found = []
    theirs, ours = device.gauge_epochs[device.gauge_epoch], centre.gauge_epochs[centre.gauge_epoch]
    if not same_weights(theirs, ours):
        found.append(("its stress in MPa", shown_weights(theirs), shown_weights(ours)))
    for key in SETTINGS_KEYS:
        there, here = _numbers(getattr(device, key)), _numbers(getattr(centre, key))
        if len(there) != len(here) or not all(map(_close, there, here)):
            found.append((key, _shown(there), _shown(here)))
    return [f"{what} is {there} on the device and {here} here" for what, there, here in found]


def epoch_at_centre(
    weights: Mapping[str, float],
    gauge_epoch: int,
    device: DetailConfig,
    known: Mapping[int, Weights],
) -> int | None:
    """The centre's gauge epoch that has these weights, or None if it never had them.

    Going by weights makes one break for one change, whichever side's file is edited first.
    """
    alike = [number for number, ours in known.items() if same_weights(weights, ours)]
    if gauge_epoch != device.gauge_epoch and gauge_epoch in alike:
        return gauge_epoch
    return max(alike, key=lambda number: (number < MOST_EPOCHS, number), default=None)


def _numbers(value: float | tuple[float, ...] | None) -> list[float]:
    return sorted(value) if isinstance(value, tuple) else [] if value is None else [value]


def _shown(numbers: list[float]) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers) or "not set"


def _close(one: float, other: float) -> bool:
    # A rosette's sines may differ in the last digit between processors.
    return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-15)
