"""When a figure is so much worse than the one last told that people must hear of it again.

Each step is a multiple of the last, so a figure that keeps getting worse makes few messages.
Damage has its levels instead, and an overload or a step is an alert for each event.
"""

from collections.abc import Callable, Mapping

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Finding

_LEAST_YEARS = 0.25


def _life(told: float, now: float) -> bool:
    return now == 0 < told or now <= min(0.75 * told, told - _LEAST_YEARS)


def _half_as_much_again(told: float, now: float) -> bool:
    return now >= 1.5 * told


_IS_WORSE: Mapping[AlertKind, Callable[[float, float], bool]] = {
    AlertKind.LIFE: _life,
    # Under nought, failure is likelier than not, and a lower index asks for nothing more.
    AlertKind.RELIABILITY: lambda told, now: told > 0 and now <= told - 0.3,
    AlertKind.CRACK: lambda told, now: now > told,
    AlertKind.RATE: _half_as_much_again,
    AlertKind.RESPONSE: _half_as_much_again,
    AlertKind.SHARING: _half_as_much_again,
    AlertKind.GAUGE_FAULT: lambda told, now: now >= max(10 * told, 600),
    AlertKind.COVERAGE: lambda told, now: now < told / 2,
}


def is_clearly_worse(kind: AlertKind, told: Finding, now: Finding) -> bool:
    if kind not in _IS_WORSE or told.value is None or now.value is None:
        return False
    return _IS_WORSE[kind](told.value, now.value)
