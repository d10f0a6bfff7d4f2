"""The demo's site file, and the pictures that it names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spanlife.operations.register.site_text import edited_text
from spanlife.service.demo import drawings, truss
from spanlife.service.demo.drawings import place
from spanlife.service.demo.traffic import Gauge

RATE_HZ = 50
_SHARED = """\
[owner]
timezone = "Europe/Oslo"
currency = "EUR"

[alerts]
silence_s = 7200

[storage]
spool_mb = 200

[archive]
max_gb = 0.5
"""
_PICTURES = {
    "north.svg": drawings.viaduct,
    "river.svg": drawings.bowstring,
    "valley.svg": drawings.truss,
    "cover-plate.svg": drawings.cover_plate,
}


@dataclass(frozen=True)
class _Place:
    gauge: Gauge
    detail: dict[str, Any]


def _place(peak: float, curve: str, location: str, at: float = 0.5, **detail: Any) -> _Place:
    gauge = Gauge(peak, at, detail.pop("influence_m", None), offset_microstrain=-4 * peak)
    return _Place(gauge, {"curve": curve, "location": location, **detail})


_ROAD = {
    "cover-plate": _place(
        130,
        "en1993:45",
        "End of the cover plate, girder 2, midspan",
        prior_damage=0.799999,
        consequence="high",
        on_drawing=place(450, 214),
        photo="cover-plate.svg",
        inspection_method="magnetic-particle",
        inspection_cost=1200,
    ),
    "stiffener": _place(
        150,
        "en1993:80",
        "Web stiffener, girder 1, quarter span",
        at=0.25,
        prior_damage=0.12,
        overload_mpa=80,
        on_drawing=place(250, 185),
        inspection_cost=400,
    ),
    "splice": _place(
        70,
        "gurney:90",
        "Flange splice, girder 3",
        at=0.7,
        prior_damage=0.02,
        on_drawing=place(800, 208),
        inspection_cost=400,
    ),
}
_RAIL = {
    "cross-girder": _place(
        165,
        "bs5400:D",
        "Cross girder 7, bottom flange",
        influence_m=8.0,
        past_traffic=[{"years": 30, "volume": 0.5, "load_factor": 0.9}],
        on_drawing=place(600, 256),
        inspection_cost=650,
    ),
    "bottom-chord": _place(
        170,
        "en1993:71",
        "Gusset on the bottom chord, east truss",
        on_drawing=place(375, 242),
        inspection_cost=650,
    ),
}
BRIDGES = {
    "north": ("North viaduct (simulated)", "road", _ROAD),
    "river": ("River railway bridge (simulated)", "rail", _RAIL),
}


_ASSETS: dict[str, dict[str, Any]] = {
    "north": {"asset_id": "SIM-0107", "latitude": 63.33, "longitude": 10.31, "year_built": 1974},
    "river": {"asset_id": "SIM-0245", "latitude": 59.28, "longitude": 11.13, "year_built": 1996},
}
_BY_AASHTO = {
    "gauge": "stiffener-gauge",
    "curve": "aashto:C'",
    "location": "Connection plate of a cross frame, girder 1",
    "prior_damage": 0.1,
    "on_drawing": place(400, 185),
    "inspection_cost": 400,
}


def write_site(folder: Path) -> Path:
    for name, draw in _PICTURES.items():
        (folder / name).write_text(draw(), "utf-8")
    tables: dict[tuple[str, ...], dict[str, Any]] = {}
    for bridge, table in _bridges().items():
        tables["bridges", bridge] = table
        for kind in ("gauges", "details"):
            tables |= {
                ("bridges", bridge, kind, name): own for name, own in table.pop(kind).items()
            }
    keys = {(*path, key): value for path, own in tables.items() for key, value in own.items()}
    (path := folder / "site.toml").write_text(edited_text(_SHARED, tables, keys), "utf-8")
    return path


def _bridges() -> dict[str, dict[str, Any]]:
    bridges: dict[str, dict[str, Any]] = {
        bridge: {
            "name": name,
            **_ASSETS[bridge],
            "drawing": f"{bridge}.svg",
            "visit_cost": 2500,
            "inspection_interval_years": 3 if kind == "road" else 5,
            "gauges": {f"{id}-gauge": {"unit": "microstrain", "rate_hz": RATE_HZ} for id in places},
            "details": {id: {"gauge": f"{id}-gauge"} | at.detail for id, at in places.items()},
        }
        for bridge, (name, kind, places) in BRIDGES.items()
    }
    bridges["north"]["details"]["cross-frame"] = _BY_AASHTO
    return bridges | {"valley": truss.truss_table(RATE_HZ)}
