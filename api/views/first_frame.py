"""For a bridge with no data: a frame to try it with, and why what has come is not counted."""

import math

from spanlife.core.view import View
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Accounts
from spanlife.ledger.site import Bridge
from spanlife.monitor.settings import GaugeSettings
from spanlife.operations.routing import Routes

_USUAL_RATE_HZ = 100.0
_PULSE = (0, 0.1, 0.35, 0.65, 0.9, 1, 0.9, 0.65, 0.35, 0.1, 0)
_PEAK_MICROSTRAIN, _PEAK_MPA = 150.0, 30.0
_NEWEST_SEARCHED = 200


class FirstFrame(View):
    detail: str | None
    """The one that the frame would reach. Null if there is none, and `notes` says why."""
    rate_hz: float
    gauges: dict[str, list[float]]
    """One small passage, in each gauge's own unit."""
    notes: list[str]


def first_frame(ledger: Ledger, bridge: str) -> FirstFrame:
    table, notes = ledger.site.bridge(bridge), _what_has_come(ledger, bridge)
    gauged = [one for one in ledger.details(bridge) if not one.is_inferred]
    usable = [one for one in gauged if not (one.settings.lowpass_hz or one.settings.notch_hz)]
    if table.payload not in ("auto", "json") or table.mapping:
        notes.append("This bridge takes only its logger's own format, so there is no frame to try.")
    elif not usable:
        filtered = "There is no frame to try: its details' filters need seconds of readings."
        notes.append(
            filtered if gauged else "It has no detail with a gauge, so nothing is counted."
        )
    else:
        detail = min(usable, key=lambda one: len(one.gauges))
        rates_hz = (table.gauges[gauge].rate_hz for gauge in detail.strain_gauges)
        # Unequal peaks, so that a gauge and its dummy do not cancel.
        readings = {
            _as_sent(table, gauge): _pulse(table.gauges[gauge], 1 / (1 + at))
            for at, gauge in enumerate(detail.gauges)
        }
        rate_hz = max(filter(None, rates_hz), default=_USUAL_RATE_HZ)
        return FirstFrame(detail=detail.id, rate_hz=rate_hz, gauges=readings, notes=notes)
    return FirstFrame(detail=None, rate_hz=_USUAL_RATE_HZ, gauges={}, notes=notes)


def _as_sent(table: Bridge, gauge: str) -> str:
    return next((field for field, own in table.rename.items() if own == gauge), gauge)


def _pulse(gauge: GaugeSettings, share: float) -> list[float]:
    if gauge.microstrain_per_unit:
        peak = _PEAK_MICROSTRAIN / gauge.microstrain_per_unit
    elif gauge.mpa_per_unit:
        peak = _PEAK_MPA / gauge.mpa_per_unit
    else:
        return [15.0] * len(_PULSE)
    digits = 2 - math.floor(math.log10(abs(peak)))
    return [round(share * peak * part, digits) for part in _PULSE]


def _what_has_come(ledger: Ledger, bridge: str) -> list[str]:
    routes, notes = Routes(ledger.site), []
    with ledger.reading() as store:
        accounts = Accounts(store.bridge(bridge))
        heard = {gauge for gauge in ledger.site.bridge(bridge).gauges if accounts.of(gauge).kept}
        newest = store.rejected.listing(limit=_NEWEST_SEARCHED)
    if own := next((one for one in newest if bridge in (routes.bridges_of(one.topic) or ())), None):
        notes.append(f"A message has come, and was set aside: {own.reason}.")
    for detail, total in ledger.totals(bridge):
        if not total.samples and (some := heard & set(detail.gauges)):
            lacking = ", ".join(gauge for gauge in detail.strain_gauges if gauge not in heard)
            cause = f"also needs {lacking} for the same time" if lacking else "has too few so far"
            notes.append(
                f"Readings of {', '.join(sorted(some))} have come, but {detail.id} {cause}."
            )
            break
    return notes
