"""`spanlife curves`: list, explain and plot the S-N curves."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanlife.service.cli import curve_options as flags
from spanlife.service.cli import output
from spanlife.service.cli.options import JsonOption

if TYPE_CHECKING:
    from spanlife.damage import Curve

_LIVES = (1e5, 2e6, 1e7, 1e8)


def register(app: typer.Typer) -> None:
    app.command("curves")(curves)


def curves(
    names: Annotated[
        list[str] | None, typer.Argument(help="Curves to explain, or families to list.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Draw them on one chart, in this web page."),
    ] = None,
    site: flags.Site = None,
    as_json: JsonOption = False,
) -> None:
    """List, explain and plot the S-N curves."""
    from spanlife.damage.catalogue import curve, curve_names, families

    custom = flags.custom_curves(site)
    if plot and not names:
        raise ValueError("name the curves to plot, such as: en1993:71 bs7608:F")
    own = {name.lower() for name in custom}
    groups = [
        families()[name.lower()].names if name.lower() in families().keys() - own else [name]
        for name in names or ()
    ]
    wanted = [name for group in groups for name in group] or [*custom, *curve_names()]
    chosen = [curve(name, custom) for name in wanted]
    if plot:
        _plot(chosen, plot)
    if as_json:
        output.print_json({"curves": [_document(each) for each in chosen]})
    elif plot:
        print(f"Wrote {plot}")
    elif not names:
        _list_families(custom)
    elif len(chosen) > len(names):
        _list_curves(chosen)
    else:
        for each in chosen:
            for label, text in _explanation(each):
                output.print_wrapped(label, text)
            print()


def _list_families(custom: Mapping[str, "Curve"]) -> None:
    from spanlife.damage.catalogue import families

    for name, own in custom.items():
        print(f"{name}: your own, from {own.source}")
    for name, family in sorted(families().items()):
        others = ", or any other" if family.any_strength or family.any_slope else ""
        print(f"{name}: {family.title}\n    {', '.join(family.classes)}{others}")
    print("\nA curve is named family:class. `spanlife curves en1993:71` explains one.")


def _list_curves(chosen: Sequence["Curve"]) -> None:
    header = ("Curve", "Slopes", "MPa at 2e6", "Limit", "Cut-off")
    rows = [
        (
            each.name,
            ", ".join(f"{part.slope:g}" if part.slope else "semi-log" for part in each.segments),
            each.strength(2e6),
            each.limit_mpa,
            each.cutoff_mpa,
        )
        for each in chosen
    ]
    output.print_table([header, *rows], text_columns=2)
    for source in dict.fromkeys(each.source for each in chosen):
        output.print_wrapped("Source", source)
    for note in dict.fromkeys(note for each in chosen for note in each.notes):
        output.print_wrapped("Note", note)


def _explanation(curve: "Curve") -> Iterator[tuple[str, str]]:
    yield curve.name, curve.description or "your own curve"
    yield "Source", curve.source
    for from_mpa, log10_a, slope, per_mpa in curve.segments:
        term = f"{slope:g} log S" if slope else f"{per_mpa:.5g} S"
        yield f"From {from_mpa:.4g} MPa", f"log N = {log10_a:.4f} - {term}"
    if curve.needs_minimum:
        yield "Minimum stress", "these figures are for zero; a life needs the dead-load stress"
    yield "Cut-off", f"{curve.cutoff_mpa:.4g} MPa" if curve.cutoff_mpa else "none, all ranges harm"
    if curve.limit_mpa:
        yield "Constant-amplitude limit", f"{curve.limit_mpa:.4g} MPa"
    strengths = (f"{curve.strength(n):.4g} MPa at {n:.0e}".replace("+0", "") for n in _LIVES)
    yield "Strength", ", ".join(strengths)
    yield (
        "Scatter",
        f"{curve.deviations_below_mean:g} deviations of {curve.sd_log_n:g} in log N below the "
        f"mean. {curve.scatter_source}",
    )
    if curve.joints:
        yield "Joints", ", ".join(curve.joints)
    if curve.stress_bases:
        yield "Stress basis", ", ".join(curve.stress_bases)
    if curve.calibrated_mpa:
        yield "Calibrated", "from {:.4g} to {:.4g} MPa".format(*curve.calibrated_mpa)
    if curve.thickness_mm:
        rule = f"({curve.thickness_mm:g}/t)^{curve.thickness_exponent:g}"
        yield (
            "Thickness",
            f"strength × {rule} above {curve.thickness_mm:g} mm. {curve.thickness_note}",
        )
    if curve.partial_factors:
        yield "Partial factors", curve.partial_factors
    if curve.miner_limit != 1:
        yield "Miner limit", f"{curve.miner_limit:g}; set miner_limit to apply it"
    for note in curve.notes:
        yield "Note", note


def _document(curve: "Curve") -> dict[str, Any]:
    copied = "name", "description", "source", "limit_mpa", "cutoff_mpa", "knees_mpa", "sd_log_n"
    return {
        **{key: getattr(curve, key) for key in (*copied, "deviations_below_mean", "notes")},
        "strength_mpa": curve.strength(2e6),
        "needs_minimum": curve.needs_minimum,
        "segments": [segment._asdict() for segment in curve.segments],
    }


def _plot(chosen: Sequence["Curve"], path: Path) -> None:
    from html import escape

    import numpy as np
    import plotly.graph_objects as go

    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"--plot writes a web page, so its name must end in .html, not {path.name}"
        )
    chart = go.Figure()
    for curve in chosen:
        corners = [curve.life(part.from_mpa) for part in curve.segments]
        lives = np.union1d(np.geomspace(1e4, 1e9, 251), [n for n in corners if 1e4 < n < 1e9])
        chart.add_scatter(
            x=lives,
            y=[curve.strength(n) or None for n in lives],
            mode="lines",
            name=escape(curve.name, quote=False),
            hovertemplate="%{y:.4g} MPa for %{x:.3~e} cycles",
        )
    chart.update_xaxes(type="log", title="Cycles to failure", exponentformat="power", dtick=1)
    ticks = [digit * 10**power for power in range(4) for digit in (1, 2, 3, 5, 7)]
    chart.update_yaxes(type="log", title="Stress range, MPa", tickvals=ticks)
    chart.update_layout(template="plotly_white", showlegend=True, title="S-N curves")
    chart.write_html(path, include_plotlyjs=True, config={"displayModeBar": False})
