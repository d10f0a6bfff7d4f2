"""Charts as plain SVG, for a report that must open in decades with no script and no library."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, tzinfo

from markupsafe import Markup

from spanlife.api.views.cycles import round_step
from spanlife.core.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, as_datetime, date
from spanlife.damage.rate import YEAR_NS

_WIDTH, _HEIGHT = 420, 204
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 402, 10, 166
STYLE = (
    "svg text{font-size:11px;fill:#566573}svg circle{fill:#fff;stroke:#16232f;stroke-width:1.5}"
    "svg path{fill:none;stroke-linecap:round;stroke-linejoin:round}.grid{stroke:#e4e9ee}"
    ".measured{stroke:#0c6b9c;stroke-width:2}.curve{stroke:#16232f;stroke-width:1.2}"
    ".level{stroke:#566573;stroke-dasharray:3 4}svg .band{fill:#d5e7f0}"
    "svg .bar{fill:#0c6b9c;stroke:#fff}"
)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TIME_STEPS_NS = (
    *(n * SECOND_NS for n in (1, 5, 15)),
    *(n * MINUTE_NS for n in (1, 5, 15)),
    *(n * HOUR_NS for n in (1, 3, 6)),
    *(n * DAY_NS for n in (1, 2, 7, 14, 28, 91, 182)),
)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    if value == 0 or 0.001 <= abs(value) < 10**digits:
        return f"{value:#.{digits}g}".rstrip(".") if value else "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}\u202f×\u202f{power(int(exponent))}"


def power(exponent: int) -> str:
    return f"10{str(exponent).translate(_RAISED)}"


@dataclass(frozen=True, slots=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    warp: Callable[[float], float] = float

    @classmethod
    def linear(cls, title: str, low: float, high: float) -> "Axis":
        """Small values share one power of ten, which goes into the title."""
        high = high if high - low > 1e-9 * high else low + (abs(low) or 1.0)
        step = round_step((high - low) / 6)
        exponent = math.floor(math.log10(high)) if high < 0.01 else 0
        steps = range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)
        ticks = [(n * step, f"{n * step / 10**exponent:.10g}") for n in steps]
        title += f", × {power(exponent)}" if exponent else ""
        return cls(title, ticks[0][0], ticks[-1][0], ticks)

    @classmethod
    def log(cls, title: str, low: float, high: float) -> "Axis":
        first, last = math.floor(math.log10(low)), math.floor(math.log10(high)) + 1
        if last - first > 4:
            every = 1 + (last - first) // 8
            ticks = [(10.0**n, power(n)) for n in range(first, last + 1) if n % every == 0]
        else:
            values = [f * 10.0**n for n in range(first, last + 1) for f in (1, 3)][:-1]
            ticks = [(value, f"{value:g}") for value in values]
        return cls(title, 10.0**first, 10.0**last, ticks, math.log10)

    @classmethod
    def time(cls, start_ns: int, end_ns: int, zone: tzinfo) -> "Axis":
        span_ns = max(end_ns - start_ns, SECOND_NS)
        offset = as_datetime(start_ns).astimezone(zone).utcoffset() or timedelta()
        ahead_ns = round(offset.total_seconds()) * SECOND_NS
        if step_ns := next((step for step in _TIME_STEPS_NS if span_ns <= 5 * step), None):
            form = (
                "%H:%M:%S" if step_ns < MINUTE_NS else "%H:%M" if step_ns < DAY_NS else "%Y-%m-%d"
            )
            first_ns = -(-(start_ns + ahead_ns) // step_ns) * step_ns - ahead_ns
            # A day's tick must keep its date when the clocks go back an hour.
            late_ns = 2 * HOUR_NS * (step_ns >= DAY_NS)
            ticks = [
                (float(at), format(as_datetime(at + late_ns).astimezone(zone), form))
                for at in range(first_ns, end_ns + 1, step_ns)
            ]
        else:
            every = round(round_step(max(span_ns / YEAR_NS / 6, 1)))
            years = range(as_datetime(start_ns).year + 1, as_datetime(end_ns).year + 1)
            ticks = [(float((y - 1970) * YEAR_NS), str(y)) for y in years if y % every == 0]
        title = f"{zone}, from {date(start_ns, zone)}"
        return cls(title, start_ns, start_ns + span_ns, ticks)

    def share(self, value: float) -> float:
        low = self.warp(self.low)
        return (self.warp(value) - low) / (self.warp(self.high) - low)


@dataclass(slots=True)
class Plot:
    """Each `kind` is a class of `STYLE`."""

    x: Axis
    y: Axis
    _marks: list[Markup] = field(default_factory=list)

    def line(self, xs: Iterable[float], ys: Iterable[float | None], kind: str) -> None:
        """None breaks the line."""
        steps, pen = [], "M"
        for x, y in zip(xs, ys, strict=True):
            if y is not None:
                # The empty stroke after each move shows a lone point.
                steps.append(f"{pen}{self._x(x)} {self._y(y)}" + "h0" * (pen == "M"))
            pen = "M" if y is None else "L"
        self._marks.append(Markup('<path class="{}" d="{}"/>').format(kind, "".join(steps)))

    def bar(self, left: float, right: float, height: float, kind: str) -> None:
        self.line((left, left, right, right), (0, height, height, 0), kind)

    def dot(self, x: float, y: float) -> None:
        self._marks.append(Markup('<circle cx="{}" cy="{}" r="3"/>').format(self._x(x), self._y(y)))

    def level(self, y: float, text: str, *, below: bool = False, left: bool = False) -> None:
        self.line((self.x.low, self.x.high), (y, y), "level")
        x, anchor = (_LEFT + 4, "start") if left else (_RIGHT - 4, "end")
        self._marks.append(_text(x, self._y(y) + (12 if below else -4), text, anchor))

    def moment(self, x: float, text: str) -> None:
        self.line((x, x), (self.y.low, self.y.high), "level")
        self._marks.append(_upright(min(self._x(x) + 11, _RIGHT - 3), _BOTTOM - 4, text, "start"))

    def draw(self, label: str) -> Markup:
        frame = [_text((_LEFT + _RIGHT) / 2, _HEIGHT - 4, self.x.title, "middle")]
        frame.append(_upright(12, (_TOP + _BOTTOM) / 2, self.y.title, "middle"))
        grid = ""
        for value, text in self.x.ticks:
            grid += f"M{self._x(value)} {_TOP}V{_BOTTOM}"
            frame.append(_text(min(self._x(value), _RIGHT - 14), _BOTTOM + 15, text, "middle"))
        for value, text in self.y.ticks:
            grid += f"M{_LEFT} {self._y(value)}H{_RIGHT}"
            frame.append(_text(_LEFT - 6, self._y(value) + 4, text, "end"))
        box = (_LEFT, _TOP - 2, _RIGHT - _LEFT, _BOTTOM - _TOP + 4)
        # The inner element clips what runs off the axes.
        return Markup(
            '<svg viewBox="0 0 {0} {1}" role="img" aria-label="{2}"><path class="grid" d="{3}"/>{4}'
            '<svg x="{6}" y="{7}" width="{8}" height="{9}" viewBox="{6} {7} {8} {9}">{5}</svg>'
            "</svg>"
        ).format(_WIDTH, _HEIGHT, label, grid, *map(Markup().join, (frame, self._marks)), *box)

    def _x(self, value: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * self.x.share(value), 1)

    def _y(self, value: float) -> float:
        return round(_BOTTOM + (_TOP - _BOTTOM) * self.y.share(value), 1)


def _text(x: float, y: float, text: str, anchor: str) -> Markup:
    return Markup('<text x="{}" y="{}" text-anchor="{}">{}</text>').format(x, y, anchor, text)


def _upright(x: float, y: float, text: str, anchor: str) -> Markup:
    turned = Markup('<g transform="translate({} {}) rotate(-90)">{}</g>')
    return turned.format(x, y, _text(0, 0, text, anchor))
