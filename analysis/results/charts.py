"""Each kind of result as a Plotly figure. Plotly reads tags in a text, so names are escaped."""

from collections.abc import Mapping, Sized
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from spanlife.api.views.cycles import DesignCurve
from spanlife.api.views.outlook import Chart
from spanlife.loads.vehicles import KN_PER_TONNE

_INK, _RED = "#16232f", "#b42318"
_COLOURS = ("#0c6b9c", "#c2570c", "#17694a", "#7a4fb3", "#b0306b", "#8a7a00", "#4f9fc6", "#566573")
_MOST_POINTS = 4000
_MOST_PANELS = len(_COLOURS)


def finished(figure: go.Figure, title: str, warnings: int) -> go.Figure:
    """A picture is often passed on alone, so it says that its result has warnings."""
    notes = [figure.layout.title.text]
    notes.append(warnings and f"Warnings on this result: {warnings}. Read them beside the table.")
    text = "<br>".join([_text(title), *(f"<sup>{note}</sup>" for note in notes if note)])
    return figure.update_layout(
        template="plotly_white",
        colorway=_COLOURS,
        title={"text": text, "font": {"size": 15}},
        margin={"l": 70, "r": 30, "t": 90, "b": 55},
    )


def traces(
    table: pl.DataFrame, units: Mapping[str, str | None], removed: pl.DataFrame | None = None
) -> go.Figure:
    """A panel for each channel. `removed` has the columns `name`, `time` and `reading`."""
    time = table["time"]
    if is_untimed := time.null_count() == table.height:
        time = pl.int_range(table.height, eager=True)
    # polars would take a name such as `*` for a pattern.
    lines = {one.name: (time, one.alias("reading")) for one in table.get_columns()[1:]}
    figure = _panels(lines, units, "Sample" if is_untimed else _time_title(time))
    for row, name in enumerate(list(lines)[:_MOST_PANELS], 1):
        if removed is not None and len(own := removed.filter(pl.col("name") == name)):
            # A fault can be a thousand times the signal, so it is drawn at the signal's edge.
            kept = lines[name][1].drop_nulls().to_numpy()
            shown = own["reading"].clip(kept.min(), kept.max()) if len(kept) else own["reading"]
            at = _peaks(own["reading"].to_numpy())
            figure.add_scatter(
                x=_times(own["time"].gather(at)),
                y=shown.gather(at),
                customdata=own["reading"].gather(at),
                hovertemplate="Removed: %{customdata:.6g}<extra></extra>",
                mode="markers",
                marker={"color": _RED, "symbol": "x", "size": 9},
                row=row,
                col=1,
            )
    return figure


def raw_readings(table: pl.DataFrame, units: Mapping[str, str | None]) -> go.Figure:
    """Those that count, with their corrections."""
    kept = table.filter(pl.col("fate") == "kept")
    lines = {
        str(gauge): (own["counted_time"], own["counted_reading"])
        for (gauge,), own in kept.group_by("counted_gauge", maintain_order=True)
    }
    return _panels(lines, units, "Time, UTC")


def spectra(cycles: Mapping[str, pl.DataFrame], curve: DesignCurve) -> go.Figure:
    """How many cycles reached each range, from the columns `range_mpa` and `count`."""
    figure, peaks_mpa = go.Figure(), []
    for name, own in cycles.items():
        if own.is_empty():
            continue
        own = own.sort("range_mpa", descending=True)
        at = np.unique(np.geomspace(1, len(own), 400).round().astype(int)) - 1
        exceeded, ranges_mpa = own["count"].cum_sum().to_numpy(), own["range_mpa"].to_numpy()
        x, y = np.append(0.5, exceeded[at]), np.append(ranges_mpa[0], ranges_mpa[at])
        figure.add_scatter(x=x, y=y, name=_text(name), line_shape="vh")
        peaks_mpa.append(ranges_mpa[0])
    line = curve.line
    figure.add_scatter(x=line.cycles, y=line.range_mpa, name=_text(curve.name), line_color=_INK)
    for label, level_mpa, dash in (
        ("Fatigue limit", curve.limit_mpa, "dash"),
        ("Cut-off", curve.cutoff_mpa, "dot"),
    ):
        if level_mpa:
            style = {"color": _INK, "dash": dash, "width": 1}
            figure.add_scatter(x=[0.5, 1e10], y=[level_mpa] * 2, name=label, line=style)
    figure.update_traces(mode="lines")
    figure.update_xaxes(type="log", title="Cycles of this range or more", exponentformat="power")
    # The axis leaves out the noise, which would take most of it.
    span_mpa = min([10, *peaks_mpa]) / 10, 1.5 * max([*peaks_mpa, *line.range_mpa])
    ticks = [digit * 10.0**power for power in range(-3, 5) for digit in (1, 2, 5)]
    return figure.update_yaxes(
        type="log", title="Stress range, MPa", range=np.log10(span_mpa), tickvals=ticks
    )


def cycles_on_curve(table: pl.DataFrame, name: str, curve: DesignCurve) -> go.Figure:
    return spectra({name: table}, curve)


def channel_spectra(
    _: pl.DataFrame, cycles: Mapping[str, pl.DataFrame], curve: DesignCurve
) -> go.Figure:
    return spectra(cycles, curve)


def weights(table: pl.DataFrame) -> go.Figure:
    """Each gross weight, or a lone passage's axles. One not weighed is marked on the axis."""
    weighed, others = table.filter("weighed"), table.filter(~pl.col("weighed"))
    figure = go.Figure()
    if len(weighed) == len(table) == 1:
        axles = table["axles"][0].struct.unnest()
        figure.add_bar(x=axles["position_m"], y=axles["load_kn"], width=0.8)
        figure.update_xaxes(title="Behind the first axle, m")
        return figure.update_yaxes(title="Axle load, kN")
    tonnes = weighed["gross_kn"] / KN_PER_TONNE
    figure.add_scatter(x=_times(weighed["start"]), y=tonnes, name="Weighed", mode="markers")
    if len(others):
        figure.add_scatter(
            x=_times(others["start"]),
            y=[0] * len(others),
            name="Not weighed",
            mode="markers",
            marker={"color": _RED, "symbol": "x"},
        )
    figure.update_xaxes(title=_time_title(table["start"]))
    return figure.update_yaxes(title="Gross weight, t", rangemode="tozero")


def passage_ranges(table: pl.DataFrame) -> go.Figure:
    shown = table[_peaks(table["range_mpa"].to_numpy())]
    is_cut = pl.col("clipped") | pl.col("incomplete")
    figure = go.Figure()
    for name, own in (("Whole", shown.filter(~is_cut)), ("At least", shown.filter(is_cut))):
        if len(own):
            figure.add_scatter(x=_times(own["time"]), y=own["range_mpa"], name=name, mode="markers")
    figure.update_xaxes(title="Time, UTC")
    return figure.update_yaxes(title="Range of the passage, MPa", rangemode="tozero")


def history(table: pl.DataFrame, step_ns: int) -> go.Figure:
    """Coverage is drawn too, since damage also stands still while nothing is measured."""
    figure = make_subplots(2, 1, shared_xaxes=True, row_heights=[3, 1], vertical_spacing=0.05)
    ends = _times(table["start"]) + np.timedelta64(step_ns, "ns")
    figure.add_scatter(x=ends, y=table["damage"], line_shape="hv", mode=_mode(ends), row=1, col=1)
    bars = {"width": step_ns / 1e6, "offset": 0, "marker_color": _COLOURS[-2]}
    figure.add_bar(x=_times(table["start"]), y=100 * table["coverage"], row=2, col=1, **bars)
    figure.update_traces(marker_line_width=0)
    figure.update_yaxes(title="Measured damage", rangemode="tozero", exponentformat="power", row=1)
    figure.update_yaxes(title="Covered, %", range=[0, 100], row=2)
    figure.update_xaxes(title="Time, UTC", row=2)
    return figure.update_layout(showlegend=False)


def forecasts(table: pl.DataFrame, charts: Mapping[tuple[str, str], Chart]) -> go.Figure:
    """Of the most urgent details. A line that may be too low is dashed, and says so."""
    figure, top = go.Figure(), 100.0
    rows = table.head(_MOST_PANELS).iter_rows(named=True)
    for row, colour in zip(rows, cycle(_COLOURS)):
        name = _text(f"{row['bridge']}/{row['detail']}") + " (in doubt)" * bool(row["doubts"])
        if not (chart := charts.get((row["bridge"], row["detail"]))):
            figure.add_scatter(x=[None], y=[None], name=f"{name}: no forecast", mode="none")
            continue
        years = np.array(chart.at, "datetime64[ns]").astype("datetime64[s]")
        low, used, high = 100 * np.array(
            [chart.life_used_low, chart.life_used, chart.life_used_high]
        )
        band = {"fill": "toself", "fillcolor": colour, "opacity": 0.15, "mode": "none"}
        figure.add_scatter(
            x=np.append(years, years[::-1]),
            y=np.append(low, high[::-1]),
            legendgroup=name,
            showlegend=False,
            hoverinfo="skip",
            **band,
        )
        style = {"color": colour, "dash": "dash" if row["upper_bound"] else "solid"}
        label = name + ", at least" * row["upper_bound"]
        figure.add_scatter(x=years, y=used, name=label, legendgroup=name, mode="lines", line=style)
        top = max(top, used[0])
    figure.add_hline(100, line={"color": _INK, "width": 1})
    figure.update_layout(showlegend=True, title=_first_of(table.height, "most urgent details"))
    return figure.update_yaxes(title="Design life used, %", range=[0, 1.2 * top])


def _panels(
    lines: Mapping[str, tuple[pl.Series, pl.Series]], units: Mapping[str, str | None], x_title: str
) -> go.Figure:
    names = list(lines)[:_MOST_PANELS]
    figure = make_subplots(rows := max(len(names), 1), 1, shared_xaxes=True, vertical_spacing=0.03)
    for row, name in enumerate(names, 1):
        time, values = lines[name]
        time, values = time.filter(values.is_not_null()), values.drop_nulls()
        at = _peaks(values.to_numpy())
        x, y = _times(time.gather(at)), values.gather(at).to_numpy().astype(float)
        # No line crosses a pause, so that a gap does not look like a steady reading.
        breaks = _after_pauses(time.to_physical().to_numpy(), at)
        x, y = np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)
        figure.add_scatter(x=x, y=y, name=_text(name), mode=_mode(x), line_width=1, row=row, col=1)
        figure.update_yaxes(title=f"{_text(name)}<br>{_text(units.get(name) or '')}", row=row)
    figure.update_xaxes(title=x_title, row=rows)
    title = _first_of(len(lines), "first channels")
    return figure.update_layout(showlegend=False, height=180 + 130 * rows, title=title)


def _peaks(values: NDArray[Any]) -> NDArray[np.intp]:
    """Places of few enough values to draw: the least and the greatest of each stretch."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(np.intp)
    parts = np.split(values, starts[1:])
    ends = [(part.argmin(), part.argmax()) for part in parts] + starts[:, np.newaxis]
    return np.unique(np.append(ends, [0, len(values) - 1]))


def _after_pauses(times: NDArray[Any], at: NDArray[np.intp]) -> NDArray[np.intp]:
    if len(times) < 3:
        return np.empty(0, np.intp)
    steps = np.diff(times)
    pauses = np.append(0, np.cumsum(steps > 10 * np.median(steps)))
    return np.flatnonzero(np.diff(pauses[at])) + 1


def _mode(points: Sized) -> str:
    """A line through one point draws nothing."""
    return "lines+markers" if len(points) < 30 else "lines"


def _first_of(count: int, what: str) -> str | None:
    return f"The {_MOST_PANELS} {what} of {count:,}." if count > _MOST_PANELS else None


def _times(times: pl.Series) -> NDArray[Any]:
    return times.to_numpy()


def _time_title(times: pl.Series) -> str:
    if not isinstance(times.dtype, pl.Datetime):
        return "Time, s"
    return "Time, UTC" if times.dtype.time_zone else "Time, by the logger's clock"


def _text(text: str) -> str:
    return escape(text, quote=False)
