"""The site file's keys for gauges, and for how a detail's stress follows from them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, Field, model_validator

from spanlife.core.settings import Positive, Table
from spanlife.core.units import MICROSTRAIN_PER, MPA_PER, STEEL_MODULUS_MPA, canonical_unit

TEMPERATURE_UNITS = ("degC", "degF")
_MILLIVOLTS_PER = {"mV/V": 1.0, "V/V": 1000.0}


class GaugeSettings(Table):
    unit: Annotated[str, AfterValidator(canonical_unit)]
    """The unit of its readings: `microstrain`, `strain`, `MPa`, `ksi`, `mV/V`, `degC` and others,
    in any usual spelling."""
    rate_hz: Annotated[float, Field(ge=1 / 86_400, le=1e6)] | None = None
    """Samples a second, for frames that state no rate. It also tells a logger's slow
    table from the strain."""
    calibration: float = 1.0
    """Multiplies each reading. Negative for a gauge wired the other way round, and never 0."""
    gauge_factor: Positive | None = None
    """Required for `mV/V`. Microstrain = 4,000 × reading ÷ (factor × arms). A quarter bridge's
    nonlinearity, 0.1 % at 1,000 µε, is ignored."""
    active_arms: Annotated[float, Field(ge=1, le=4)] | None = None
    """Required for `mV/V`: 1 for a quarter bridge, 2 for a half and 4 for a full one, or 1.3 and
    2.6 with Poisson arms."""
    screening: bool = True
    """Whether gauge faults, such as spikes and level shifts, are kept out of the damage."""
    sentinels: tuple[float, ...] = ()
    """Further readings that mean "no value", besides those that screening knows."""
    rail: Positive | None = None
    """The largest reading that the amplifier gives, in the gauge's unit."""
    triggered: bool = False
    """The logger records only around triggers. It needs `longest_quiet_s`, `armed` or both."""
    longest_quiet_s: Positive | None = None
    """A pause up to this long counts as armed, and a longer one as dead. For a heartbeat, have the
    logger send a short frame more often than this."""
    armed: tuple[tuple[AwareDatetime, AwareDatetime], ...] = ()
    """The periods in which the logger was waiting for a trigger, as `[[start, end], ...]`. With
    `longest_quiet_s` too, a pause must lie in a period and be short enough."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.calibration == 0:
            raise ValueError("a calibration of 0 would hide every load")
        if self.unit in _MILLIVOLTS_PER and not (self.gauge_factor and self.active_arms):
            raise ValueError(f"a gauge in {self.unit} needs gauge_factor and active_arms")
        if self.unit not in _MILLIVOLTS_PER and (self.gauge_factor or self.active_arms):
            raise ValueError(
                f"gauge_factor and active_arms convert mV/V, and this gauge is in {self.unit}: "
                "to correct its readings, use calibration"
            )
        if self.triggered != bool(self.longest_quiet_s or self.armed):
            raise ValueError(
                "triggered = true goes with longest_quiet_s or armed, which say when the "
                "logger is known to have been waiting for a trigger"
            )
        if any(end <= start for start, end in self.armed):
            raise ValueError("each armed period is [start, end], with the end after the start")
        return self

    @property
    def microstrain_per_unit(self) -> float | None:
        if self.gauge_factor and self.active_arms:
            # A Wheatstone bridge gives arms × factor × strain / 4 volts per volt.
            per_millivolt = 4000 / (self.gauge_factor * self.active_arms)
            return self.calibration * per_millivolt * _MILLIVOLTS_PER[self.unit]
        if self.unit in MICROSTRAIN_PER:
            return self.calibration * MICROSTRAIN_PER[self.unit]
        return None

    @property
    def mpa_per_unit(self) -> float | None:
        return self.calibration * MPA_PER[self.unit] if self.unit in MPA_PER else None


class Rosette(Table):
    gauges: tuple[str, str, str]
    """The ids of its three gauges, in order."""
    layout: Literal["0/45/90", "0/60/120"] = "0/45/90"
    """The gauges' angles in degrees."""
    angle_deg: float = 0.0
    """From the first gauge to the direction across the weld, turning towards the second."""
    component: Literal["normal", "shear"] = "normal"
    """Which stress in that direction is counted."""
    poisson: Annotated[float, Field(ge=0, lt=0.5)] = 0.3
    """Poisson's ratio."""


class Temperature(Table):
    gauge: str
    """The thermometer's id. It needs a `rate_hz`. Its jumps are flagged and counted, and strain
    goes on if it dies."""
    microstrain_per_degc: float
    """The apparent strain in the detail's combined reading, which is subtracted."""


class StressSettings(Table):
    gauge: str | None = None
    """The id of the one gauge that it is measured by."""
    gauges: Annotated[dict[str, float], Field(min_length=1, max_length=32)] | None = None
    """A weighted sum of up to 32 gauges, taken sample by sample before counting, as in `{ near =
    1.67, far = -0.67 }`."""
    rosette: Rosette | None = None
    """Three gauges at an angle to each other."""
    temperature: Temperature | None = None
    """A thermometer, to take out the strain that temperature seems to cause."""
    modulus_mpa: Annotated[float, Field(ge=1000, le=1e6)] = STEEL_MODULUS_MPA
    """Young's modulus. It is not used for gauges in a unit of stress."""
    factor: Annotated[float, Field(gt=0, le=1000)] = 1.0
    """From the gauge's stress to the detail's."""
    gate_mpa: Annotated[float, Field(ge=0)] = 2.0
    """Smaller cycles are not kept. Keep it above the noise: a gate under the noise
    keeps most samples."""
    lowpass_hz: Positive | None = None
    """A low-pass filter of finite length, at this frequency."""
    notch_hz: tuple[Positive, ...] = ()
    """Frequencies to filter out, such as `[50]` for mains hum. These filters are of
    finite length too."""
    monitored_since: AwareDatetime | None = None
    """Earlier samples are left out, and their time is no gap. Use it for frames from a
    wrong clock. It ends no crack: only a repair does."""

    @property
    def is_inferred(self) -> bool:
        """Whether its stress comes from weighed passages, and from no gauge of its own."""
        return False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = sum(source is not None for source in (self.gauge, self.gauges, self.rosette))
        if sources != 1 and not self.is_inferred:
            raise ValueError(
                'give exactly one of gauge, gauges and rosette, as in gauge = "g1", or an '
                "influence_line"
            )
        if self.is_inferred and (self.temperature or self.lowpass_hz or self.notch_hz):
            raise ValueError("a detail with no gauge has no temperature and no filter")
        if self.gauges and not all(self.gauges.values()):
            raise ValueError("a weight of 0 would hide its gauge: leave that gauge out")
        if self.rosette and len(set(self.rosette.gauges)) != 3:
            raise ValueError("a rosette needs three different gauges")
        return self
