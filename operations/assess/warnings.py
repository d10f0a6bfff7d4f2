"""What may make an assessed channel's damage misleading."""

from collections.abc import Iterable, Iterator

from spanlife.core.text import first_few
from spanlife.damage.traps import cutoff_cliff, mainly_noise, unreal_range
from spanlife.monitor.screening.faults import NO_SIGNAL
from spanlife.monitor.screening.flags import FaultKind
from spanlife.monitor.screening.limits import SLOW_HZ
from spanlife.operations.assess.channel import MOST_FAULTS, ChannelResult, Method

_FEWEST_SAMPLES_TO_HALVE = 100


def channel_warnings(result: ChannelResult, method: Method, rate_hz: float | None) -> Iterator[str]:
    yield from screening_warnings(result, rate_hz)
    if result.samples and not _doubt_about_unit(result):
        yield from _about_damage(result, method, rate_hz)


def screening_warnings(result: ChannelResult, rate_hz: float | None) -> Iterator[str]:
    """Those that hold on any curve."""
    if not result.samples:
        yield "it holds no readings."
        return
    if doubt := _doubt_about_unit(result):
        yield f"{doubt}. Is the unit really {result.unit}? --unit sets it."
        return
    if result.missing:
        yield (
            f"it has no reading in {result.missing:,} of {result.missing + result.samples:,} rows. "
            "If a load came then, the damage is too low."
        )
    if result.removed * 100 > result.samples:
        yield (
            f"screening removed {result.removed / result.samples:.0%} of the samples, so the "
            "damage may be too low. Compare with --no-screening."
        )
    yield from _about_faults(result, rate_hz)


def by_channel(warnings: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """Each text once, after the names that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, texts in warnings:
        for text in texts:
            concerned.setdefault(text, []).append(name)
    for text, names in concerned.items():
        yield f"{first_few(names, 3)}: {text}"


def _doubt_about_unit(result: ChannelResult) -> str | None:
    if result.out_of_range * 2 > result.samples:
        return "most readings are beyond what a gauge can measure, and were not counted"
    unreal = unreal_range(result.max_range_mpa)
    return unreal and f"the {unreal}"


def _about_faults(result: ChannelResult, rate_hz: float | None) -> Iterator[str]:
    if result.spoiling:
        yield "a passage is incomplete, since a fault fell inside it. The damage may be too low."
    flagged = {fault.kind for fault in result.faults if fault.counted} - {NO_SIGNAL}
    if FaultKind.CLIPPED.label in flagged:
        yield "a passage ran into the amplifier's rail, so its range and damage are lower bounds."
    if flagged - {FaultKind.CLIPPED.label}:
        why = "If they are a gauge's faults, the damage is too high."
        if (rate_hz or 0) < SLOW_HZ:
            why = f"At {rate_hz:g} Hz" if rate_hz else "With no time column and no --rate,"
            why += " a fault cannot be told from a vehicle."
        yield f"flagged samples were counted. {why}"
    if not result.faults_complete:
        yield f"only the first {MOST_FAULTS:,} faults are listed."


def _about_damage(result: ChannelResult, method: Method, rate_hz: float | None) -> Iterator[str]:
    damage, curve = result.damage, method.curve
    if noise := mainly_noise(damage, result.damage_of_noise, result.noise_mpa):
        yield f"{noise}. --gate leaves them out."
    elif result.samples >= _FEWEST_SAMPLES_TO_HALVE and (
        abs(result.damage_at_half_rate - damage) > damage / 10 > 0
    ):
        yield (
            f"half the sampling rate gives {result.damage_at_half_rate / damage:.0%} of the "
            "damage. The rate may be too slow to catch the peaks, and the damage too low."
        )
    elif rate_hz and rate_hz < SLOW_HZ:
        yield f"a rate of {rate_hz:.3g} Hz is too slow to catch the peaks of traffic."
    lower, higher = result.damage_at_lower_stress, result.damage_at_higher_stress
    if cliff := cutoff_cliff(curve, lower, damage, higher):
        yield f"the {cliff}."
    if result.tension_mpa:
        yield (
            f"the concrete reaches {result.tension_mpa:.3g} MPa of tension, and {curve.name} is "
            "for compression alone. Such cycles count with their whole range, but may do more "
            "damage. Check --min-stress, and that the gauge reads tension as positive."
        )
    if damage:
        yield from curve.range_warnings(result.least_harmful_mpa, result.max_range_mpa)
