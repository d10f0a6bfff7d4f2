"""Put the lines and vehicles that a site file names in the place of their files' names."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from spanlife.core.settings import Table, validated
from spanlife.loads.lines import Lines


class Beam(Table):
    spans_m: tuple[float, ...]
    """The length of each span of a beam that is continuous over its supports."""
    at_m: float
    """Where the detail is, from the first support."""
    section_modulus_m3: float
    """At the detail. Sagging gives tension, so make it negative for a top flange."""
    stiffness: tuple[float, ...] = (1.0,)
    """Each span's EI, in any unit. One value serves all."""


def read_in(tables: dict[str, Any], folder: Path) -> list[str]:
    """Changes `tables`, and returns the mistakes. A wrong shape is left to be found later."""
    mistakes: list[str] = []

    @contextmanager
    def under(key: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError) as error:
            mistakes.append(f"{key}: {error}")

    @cache
    def lines_in(name: str) -> Lines:
        from spanlife.operations.weighing.tables import read_lines

        return read_lines(folder / name)

    for name, bridge in _tables_in(tables.get("bridges")):
        if isinstance(weighing := bridge.get("weighing"), dict) and "lines" in weighing:
            with under(f"bridges.{name}.weighing.lines"):
                weighing["lines"] = [
                    _of_gauges(lines_in(one), bridge) if isinstance(one, str) else one
                    for one in _lanes(weighing["lines"])
                ]
        for detail, table in _tables_in(bridge.get("details")):
            if "influence_line" in table:
                with under(f"bridges.{name}.details.{detail}.influence_line"):
                    table["influence_line"] = [
                        _of_detail(one, detail, lines_in) for one in _lanes(table["influence_line"])
                    ]
        for one in _lanes(bridge.get("past_vehicles", [])):
            if (
                isinstance(one, dict)
                and isinstance(given := one.get("vehicle"), str)
                and Path(given).suffix
            ):
                with under(f"bridges.{name}.past_vehicles"):
                    from spanlife.operations.weighing.tables import read_vehicle

                    axles = read_vehicle(str(folder / given))
                    one["vehicle"] = {
                        "position_m": axles.position_m.tolist(),
                        "load_kn": axles.load_kn.tolist(),
                    }
    return mistakes


def _tables_in(table: object) -> list[tuple[str, dict[str, Any]]]:
    return (
        [(k, v) for k, v in table.items() if isinstance(v, dict)] if isinstance(table, dict) else []
    )


def _lanes(given: object) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _of_gauges(lines: Lines, bridge: dict[str, Any]) -> dict[str, Any]:
    """A column may have the logger's name for its gauge, as `calibrate` writes it."""
    from spanlife.operations.weighing.tables import alike

    gauges = [name for name, _ in _tables_in(bridge.get("gauges"))]
    renamed = bridge["rename"] if isinstance(bridge.get("rename"), dict) else {}
    found = {
        str(renamed.get(name) or alike(name, gauges) or name): _line(lines, name) for name in lines
    }
    if len(found) < len(lines.names):
        raise ValueError("two of its columns name the same gauge")
    return found


def _of_detail(given: object, detail: str, lines_in: Callable[[str], Lines]) -> object:
    if isinstance(given, str):
        from spanlife.operations.weighing.tables import alike

        return _line(lines := lines_in(given), alike(detail, lines.names) or detail)
    if isinstance(given, dict) and "spans_m" in given:
        from spanlife.loads.beams import beam_lines

        beam = validated(Beam, given)
        return _line(
            beam_lines(beam.spans_m, {"at_m": beam.at_m}, beam.section_modulus_m3, beam.stiffness),
            "at_m",
        )
    return given


def _line(lines: Lines, name: str) -> dict[str, list[float]]:
    return {"position_m": lines.position_m.tolist(), "mpa_per_kn": lines[name].tolist()}
