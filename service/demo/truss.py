"""The demo's railway truss: three gauges weigh its trains, and a dozen details are inferred."""

from typing import Any

from spanlife.service.demo.drawings import truss_place
from spanlife.service.demo.traffic import Gauge, Traffic

PAST_HOURS = 30
"""Enough for a forecast. More would keep its details waiting for minutes to be weighed."""
_SPAN_M, _PANEL_M = 24.0, 4.0
_MPA_PER_MICROSTRAIN = 0.21
GAUGES = {
    f"cross-girder-{panel}": Gauge(
        150, panel * _PANEL_M / _SPAN_M, 2.5 * _PANEL_M, offset_microstrain=-200 * panel
    )
    for panel in (2, 3, 4)
}


def truss_traffic(rate_hz: float) -> Traffic:
    return Traffic(
        "rail", list(GAUGES.values()), rate_hz=rate_hz, seed=2, span_m=_SPAN_M, heavy_share=0.03
    )


def truss_table(rate_hz: float) -> dict[str, Any]:
    traffic = truss_traffic(rate_hz)
    lines = {}
    for name, (position_m, microstrain_per_kn) in zip(GAUGES, traffic.lines(), strict=True):
        lines[name] = _line(
            position_m, [_MPA_PER_MICROSTRAIN * value for value in microstrain_per_kn]
        )
    details: dict[str, Any] = {
        "cross-girder-3": {
            "gauge": "cross-girder-3",
            "curve": "en1993:80",
            "location": "Cross girder 3, bottom flange",
            "on_drawing": truss_place(3, -0.2),
            "inspection_cost": 500,
        }
    }
    for panel in (1, 2, 3, 4):
        at_m, far_m = panel * _PANEL_M, (panel + 1) * _PANEL_M
        hanger = _line([at_m - _PANEL_M, at_m, far_m], [0, 0.085 + 0.01 * panel, 0])
        chord = _line([0, at_m, _SPAN_M], [0, 0.011 * at_m * (_SPAN_M - at_m) / _SPAN_M, 0])
        diagonal = _line(
            [0, at_m, far_m, _SPAN_M], [0, -0.09 * at_m / _SPAN_M, 0.09 * (1 - far_m / _SPAN_M), 0]
        )
        along = 0.75 if panel < 3 else 0.25
        members = (
            ("hanger", hanger, "en1993:71", "top gusset", truss_place(panel, 1)),
            ("chord", chord, "en1993:80", "bottom splice", truss_place(panel - 0.5)),
            ("diagonal", diagonal, "en1993:71", "lower end", truss_place(panel + along, 0.25)),
        )
        for member, line, curve, place, on_drawing in members:
            details[f"{member}-{panel}"] = {
                "influence_line": [line],
                "curve": curve,
                "location": f"{member.capitalize()} {panel}, {place}",
                "on_drawing": on_drawing,
                "inspection_cost": 350,
            }
    return {
        "name": "Valley truss (simulated)",
        "asset_id": "SIM-0312",
        "latitude": 61.12,
        "longitude": 10.44,
        "year_built": 1961,
        "drawing": "valley.svg",
        "visit_cost": 4000,
        "inspection_interval_years": 2,
        "gauges": {name: {"unit": "microstrain", "rate_hz": rate_hz} for name in GAUGES},
        "weighing": {"lines": [lines], "traffic": "rail", "gross_limit_t": 2000},
        "past_vehicles": [
            {"vehicle": "uic778-train:17", "per_day": 12, "years": 25},
            {"vehicle": "uic778-train:20", "per_day": 20, "years": 40},
        ],
        "details": details,
    }


def _line(position_m: list[float], mpa_per_kn: list[float]) -> dict[str, list[float]]:
    return {"position_m": position_m, "mpa_per_kn": mpa_per_kn}
