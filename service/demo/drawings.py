"""Elevations of the demo's bridges, and a sketch that stands in for a photo."""

from itertools import pairwise

WIDTH, HEIGHT = 1200, 400
_STYLE = (
    "path{fill:none;stroke:#2b3a47;stroke-width:3;stroke-linejoin:round}.thin{stroke-width:1.2}"
    ".steel{fill:#dfe7ee}.stone{fill:#e9e4da;stroke-width:1.5}.ground{fill:#f1efe6;stroke-width:1.2}"
    ".water{fill:#dcedf7;stroke:#7fb2d1;stroke-width:1.2}text{font:17px sans-serif;fill:#566573}"
)
_LEFT, _RIGHT, _TOP_CHORD, _DECK = 150, 1050, 90, 240


def place(x: float, y: float) -> list[float]:
    """A point of a drawing, as `on_drawing` gives it."""
    return [round(x / WIDTH, 4), round(y / HEIGHT, 4)]


def truss_place(panels: float, height: float = 0.0) -> list[float]:
    """So many of six panels from the left, and from the deck at 0 to the top chord at 1."""
    return place(_LEFT + panels * (_RIGHT - _LEFT) / 6, _DECK + height * (_TOP_CHORD - _DECK))


def viaduct() -> str:
    stiffeners = "".join(f"M{x} 150v60" for x in range(100, 1101, 50))
    posts = "".join(f"M{x} 112v26" for x in range(60, 1141, 30))
    return _svg(
        "Elevation from the east",
        ("ground", "M0 215h95l130 115h750l130-115h95v185H0z"),
        *(("stone", f"M{x - 22} 216h44l8 114h-60z") for x in (300, 900)),
        ("stone", "M40 150h55v66h30v60H40zM1160 150h-55v66h-30v60h85z"),
        ("steel", "M100 150h1000v60H100z"),
        ("steel thin", "M450 210h300v7H450zM40 138h1120v12H40z"),
        ("thin", f"{stiffeners}{posts}M60 112h1080M792 150v60M808 150v60"),
    )


def bowstring() -> str:
    xs = range(_LEFT, _RIGHT + 1, 75)
    tops = [(x, _DECK - 175 * (1 - ((x - 600) / 450) ** 2)) for x in xs]
    hangers = "".join(f"M{x} {y:.0f}V{_DECK}" for x, y in tops)
    return _svg(
        "East truss",
        ("water", "M170 315h860v85H170z"),
        ("ground", "M0 262h150l90 138H0zM1200 262h-150l-90 138h240z"),
        ("stone", "M105 256h75v90h-75zM1020 256h75v90h-75z"),
        ("", "M" + "L".join(f"{x} {y:.0f}" for x, y in tops)),
        ("thin", f"{hangers}M0 234h1200"),
        ("steel", f"M{_LEFT - 12} {_DECK}h924v16h-924z"),
    )


def truss() -> str:
    xs = list(range(_LEFT, _RIGHT + 1, (_RIGHT - _LEFT) // 6))
    hangers = "".join(f"M{x} {_TOP_CHORD}V{_DECK}" for x in xs[1:-1])
    diagonals = "".join(
        f"M{a} {_TOP_CHORD}L{b} {_DECK}" if a < 600 else f"M{a} {_DECK}L{b} {_TOP_CHORD}"
        for a, b in pairwise(xs[1:-1])
    )
    return _svg(
        "North truss, 6 panels of 4 m",
        ("ground", "M0 262h150l200 105 250 18 250-18 200-105h150v138H0z"),
        ("stone", "M105 250h75v80h-75zM1020 250h75v80h-75z"),
        (
            "",
            f"M{_LEFT} {_DECK}L{xs[1]} {_TOP_CHORD}H{xs[-2]}L{_RIGHT} {_DECK}{hangers}{diagonals}",
        ),
        ("steel", f"M{_LEFT - 12} {_DECK - 4}h924v12h-924z"),
        ("steel thin", "".join(f"M{x - 7} {_DECK + 8}h14v22h-14z" for x in xs[1:-1])),
    )


def cover_plate() -> str:
    return _svg(
        "The end of the cover plate, and its gauge",
        ("steel thin", "M100 60h1000v160H100z"),
        ("steel", "M100 220h1000v36H100zM560 256h540v30H560z"),
        ("stone", "M528 256l32 30v-30z"),
        ("water", "M440 256h50v9h-50z"),
        ("thin", "M440 261q-90 10-130 80"),
    )


def _svg(title: str, *paths: tuple[str, str]) -> str:
    drawn = "".join(f'<path class="{kind}" d="{steps}"/>' for kind, steps in paths)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}"><style>{_STYLE}'
        f'</style><rect width="100%" height="100%" fill="#fff"/>{drawn}'
        f'<text x="20" y="34">{title} (simulated)</text></svg>'
    )
