"""From gauges' readings to one detail's stress, with a verdict on every sample.

The ledger stores stress at the reference modulus and a factor of 1. The detail's own modulus
and factor multiply it when it is counted, so both can be corrected later.
"""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spanlife.core.frame import SAME_RATE
from spanlife.core.times import SECOND_NS
from spanlife.monitor import screening
from spanlife.monitor.screening.flags import BREAK, HELD, KIND, REMOVED, FaultKind
from spanlife.monitor.screening.limits import SLOW_HZ, thermometer_limits
from spanlife.monitor.settings import TEMPERATURE_UNITS, GaugeSettings, Rosette, StressSettings
from spanlife.monitor.stress.filters import apply_taps, design_taps

Floats = NDArray[np.float64]

REFERENCE_MPA_PER_MICROSTRAIN = 0.21
REFERENCE_MODULUS_MPA = 210_000.0
ABSURD_MPA = 1e9
"""Removed even with screening off, so that sums stay finite."""
GRID_MPA = 2.0**-28
"""Stress is kept to 4e-9 MPa: far finer than any gauge, and five bytes in place of eight."""
GAUGE_SHIFT, GAUGE_MASK = 9, 0x3F << 9
"""Bits of a stretch's flags that say which of the detail's gauges earned the verdict."""
_SLOWEST_UNSTATED_NS = round(SAME_RATE * SECOND_NS)


@dataclass(frozen=True, slots=True)
class StressFormula:
    gauges: tuple[str, ...]
    """The first sets the sample times."""
    weights_mpa: tuple[float, ...]
    """Reference stress per unit of each gauge's reading."""
    limits: Floats
    from_strain: bool
    has_temperature: bool
    """If so, it is the last gauge."""
    lowpass_hz: float | None
    notch_hz: tuple[float, ...]
    thermometer_period_ns: int = 0
    slowest_period_ns: int = _SLOWEST_UNSTATED_NS
    """Readings further apart than this cannot see the traffic."""

    @property
    def strain_gauges(self) -> tuple[str, ...]:
        return self.gauges[:-1] if self.has_temperature else self.gauges

    @property
    def filtered(self) -> bool:
        return bool(self.lowpass_hz or self.notch_hz)

    def taps(self, period_ns: int) -> Floats:
        return design_taps(filter_rate_hz(period_ns), self.lowpass_hz, self.notch_hz)

    def can_filter(self, period_ns: int) -> bool:
        try:
            return not self.filtered or len(self.taps(period_ns)) > 0
        except ValueError:
            return False

    def margin(self, period_ns: int) -> int:
        """How many neighbours on each side can change a sample's stress or verdict."""
        return screening.WINDOW + (len(self.taps(period_ns)) // 2 if self.filtered else 0)

    def margin_ns(self, period_ns: int) -> int:
        """The margin as a time. 0 at a rate that its filter cannot take, which is not counted."""
        return self.margin(period_ns) * period_ns if self.can_filter(period_ns) else 0

    def scale(self, modulus_mpa: float, factor: float) -> float:
        """From the reference stress to a detail's own."""
        return factor * (modulus_mpa / REFERENCE_MODULUS_MPA if self.from_strain else 1.0)

    def screen(self, readings: Floats, rate_hz: float | None) -> NDArray[np.uint8]:
        """A verdict on each reading. The modulus and the factor have no say in it."""
        return screening.screen(readings, self.limits, rate_hz)

    def combine(self, readings: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            stress_mpa: Floats = readings[0] * self.weights_mpa[0]
            for row, weight_mpa in zip(readings[1:], self.weights_mpa[1:], strict=True):
                stress_mpa += row * weight_mpa
        return stress_mpa

    def derive(self, readings: Floats, period_ns: int) -> tuple[Floats, NDArray[np.int64]]:
        """The reference stress and the flags of each sample in a run without gaps."""
        flags = self._flags(self.screen(readings, 1e9 / period_ns))
        stress_mpa = self.combine(readings)
        if not -ABSURD_MPA < stress_mpa.min() <= stress_mpa.max() < ABSURD_MPA:
            absurd = ~(np.abs(stress_mpa) < ABSURD_MPA)
            flags[absurd & (flags & REMOVED == 0)] = FaultKind.OUT_OF_RANGE | REMOVED
            stress_mpa[absurd] = np.copysign(ABSURD_MPA, stress_mpa[absurd])
        if self.filtered:
            self._filter(stress_mpa, flags, period_ns)
        return on_grid(stress_mpa), flags

    def _flags(self, verdicts: NDArray[np.uint8]) -> NDArray[np.int64]:
        flags = verdicts.astype(np.int64)
        if len(flags) == 1 or not verdicts.any():
            return np.asarray(flags[0])
        if self.has_temperature:
            # A thermometer that sticks must not take the strain with it.
            flags[-1, np.isin(flags[-1] & KIND, HELD)] = FaultKind.SUSPECT
        flat = flags & KIND == FaultKind.FLAT
        # One flat gauge does not make the sum flat, so those samples still count.
        flags[flat] = FaultKind.FLAT
        gravity = (flags != 0) * 1 + (flags != 0) * ~flat + (flags & REMOVED)
        gauge = gravity.argmax(axis=0)
        worst = np.take_along_axis(flags, gauge[np.newaxis], axis=0)[0]
        return np.asarray(worst | gauge << GAUGE_SHIFT | np.bitwise_or.reduce(flags & BREAK))

    def _filter(self, stress_mpa: Floats, flags: NDArray[np.int64], period_ns: int) -> None:
        """Filter between faults, so that none is smeared into its neighbours."""
        removed = flags & REMOVED != 0
        cuts = np.flatnonzero((removed[1:] != removed[:-1]) | (flags[1:] & BREAK != 0)) + 1
        for start, end in zip([0, *cuts], [*cuts, len(flags)], strict=True):
            if not removed[start]:
                stress_mpa[start:end] = apply_taps(stress_mpa[start:end], self.taps(period_ns))


@lru_cache(maxsize=256)
def filter_rate_hz(period_ns: int) -> float:
    """Rounded, so that a rate corrected for clock drift keeps one filter."""
    return float(f"{1e9 / period_ns:.3g}")


def on_grid(stress_mpa: Floats) -> Floats:
    return np.asarray(np.rint(stress_mpa * (1 / GRID_MPA)) * GRID_MPA)


def formula_with_no_gauge() -> StressFormula:
    """For an inferred detail. No frame can name its gauge, so no reading ever reaches it."""
    return StressFormula(
        ("(none)",), (1.0,), screening.limits(None, False, (), None)[None], False, False, None, ()
    )


def build_formula(detail: StressSettings, gauges: Mapping[str, GaugeSettings]) -> StressFormula:
    weights = _weights(detail)
    thermometer = detail.temperature.gauge if detail.temperature else None
    for name in [*weights, *filter(None, [thermometer])]:
        if name not in gauges:
            close = difflib.get_close_matches(name, gauges, n=1, cutoff=0.5)
            hint = f"Did you mean {close[0]!r}?" if close else "Add it under the bridge's gauges."
            raise ValueError(f"the bridge has no gauge {name!r}. {hint}")
    names = sorted(weights, key=lambda name: (-(gauges[name].rate_hz or math.inf), name))
    from_strain = _measure_strain(detail, {name: gauges[name] for name in names})
    weights_mpa = [weights[name] * reference_mpa_per_unit(gauges[name]) for name in names]
    limits = [_limits(gauges[n], reference_mpa_per_unit(gauges[n])) for n in names]
    if detail.temperature:
        unit = gauges[detail.temperature.gauge].unit
        if unit not in TEMPERATURE_UNITS:
            raise ValueError(f"temperature gauge {thermometer!r} is in {unit}, not degC or degF")
        if gauges[detail.temperature.gauge].rate_hz is None:
            raise ValueError(f"temperature gauge {thermometer!r} needs rate_hz: how often it reads")
        calibration, fahrenheit = gauges[detail.temperature.gauge].calibration, "F" in unit
        degc_per_unit = calibration / (1.8 if fahrenheit else 1)
        names.append(detail.temperature.gauge)
        microstrain_per_unit = detail.temperature.microstrain_per_degc * degc_per_unit
        weights_mpa.append(-microstrain_per_unit * REFERENCE_MPA_PER_MICROSTRAIN)
        as_strain = _limits(gauges[names[-1]], weights_mpa[-1])
        limits.append(thermometer_limits(as_strain, calibration, fahrenheit=fahrenheit))
    formula = StressFormula(
        gauges=tuple(names),
        weights_mpa=tuple(weights_mpa),
        limits=np.stack(limits),
        from_strain=from_strain,
        has_temperature=thermometer is not None,
        lowpass_hz=detail.lowpass_hz,
        notch_hz=detail.notch_hz,
        thermometer_period_ns=round(1e9 / (gauges[names[-1]].rate_hz or 1.0)) if thermometer else 0,
        slowest_period_ns=_slowest_period_ns(gauges[names[0]].rate_hz),
    )
    if formula.filtered and (rate_hz := gauges[names[0]].rate_hz):
        formula.taps(round(1e9 / rate_hz))
    return formula


def _slowest_period_ns(rate_hz: float | None) -> int:
    """A gauge sees the traffic at half its stated rate, and at any rate that screening trusts."""
    return round(SAME_RATE * 1e9 / min(rate_hz / 2, SLOW_HZ)) if rate_hz else _SLOWEST_UNSTATED_NS


def _measure_strain(detail: StressSettings, gauges: Mapping[str, GaugeSettings]) -> bool:
    for name, gauge in gauges.items():
        if gauge.unit in TEMPERATURE_UNITS:
            raise ValueError(f"gauge {name!r} is in {gauge.unit}, which is no strain or stress")
    kinds = {gauge.mpa_per_unit is None for gauge in gauges.values()}
    if len(kinds) > 1:
        raise ValueError("the gauges of one detail must all give strain, or all give stress")
    if kinds == {False} and (detail.rosette or detail.temperature):
        raise ValueError("rosettes and temperature compensation need gauges that give strain")
    return kinds.pop()


def _weights(detail: StressSettings) -> dict[str, float]:
    if detail.rosette:
        return dict(zip(detail.rosette.gauges, _rosette_weights(detail.rosette), strict=True))
    return detail.gauges or {str(detail.gauge): 1.0}


def _rosette_weights(rosette: Rosette) -> list[float]:
    """Plane stress in a fixed direction is linear in the three strains."""
    a, b, c = np.eye(3)
    if rosette.layout == "0/45/90":
        along, across, shear = a, c, 2 * b - a - c
    else:
        along, across, shear = a, (2 * b + 2 * c - a) / 3, 2 * (b - c) / math.sqrt(3)
    centre = (along + across) / (2 * (1 - rosette.poisson))
    half_difference = (along - across) / (2 * (1 + rosette.poisson))
    tau = shear / (2 * (1 + rosette.poisson))
    double = math.radians(2 * rosette.angle_deg)
    if rosette.component == "shear":
        weights = tau * math.cos(double) - half_difference * math.sin(double)
    else:
        weights = centre + half_difference * math.cos(double) + tau * math.sin(double)
    return [float(weight) for weight in weights]


def reference_mpa_per_unit(gauge: GaugeSettings) -> float:
    return gauge.mpa_per_unit or (gauge.microstrain_per_unit or 0) * REFERENCE_MPA_PER_MICROSTRAIN


def _limits(gauge: GaugeSettings, mpa_per_unit: float) -> Floats:
    """A thermometer is screened by the strain that it stands for."""
    microstrain_per_unit = (
        gauge.microstrain_per_unit or mpa_per_unit / REFERENCE_MPA_PER_MICROSTRAIN or None
    )
    return screening.limits(microstrain_per_unit, gauge.screening, gauge.sentinels, gauge.rail)
