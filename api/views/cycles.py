"""A detail's cycles as pictures: the spectrum beside its curve, and the rainflow matrix."""

import math

import numpy as np

from spanlife.api.views.period import Period
from spanlife.core.times import DAY_NS
from spanlife.core.view import Time, View
from spanlife.damage.sn import Curve
from spanlife.ledger.record import DetailRecord

LONGEST_MATRIX_NS = 7 * DAY_NS
_BANDS = 24
_CURVE_CYCLES = (1e3, 1e10)


class Line(View):
    cycles: list[float]
    range_mpa: list[float]


class DesignCurve(View):
    """With every factor folded in, so that it applies to measured ranges."""

    name: str
    source: str
    line: Line
    bends: Line
    limit_mpa: float | None
    """The constant-amplitude fatigue limit."""
    cutoff_mpa: float | None


def design_curve(curve: Curve) -> DesignCurve:
    top_mpa, bottom_mpa = (curve.strength(cycles) for cycles in _CURVE_CYCLES)
    steps_mpa = np.geomspace(top_mpa, max(bottom_mpa, top_mpa / 1000), 40).clip(bottom_mpa)
    ranges_mpa = sorted({*steps_mpa.tolist(), *curve.knees_mpa}, reverse=True)
    return DesignCurve(
        name=curve.name,
        source=curve.source,
        line=_on_curve(curve, ranges_mpa),
        bends=_on_curve(curve, list(curve.knees_mpa)),
        limit_mpa=curve.limit_mpa,
        cutoff_mpa=curve.cutoff_mpa,
    )


def _on_curve(curve: Curve, ranges_mpa: list[float]) -> Line:
    lives = curve.life(np.array(ranges_mpa))
    finite = np.isfinite(lives)
    return Line(cycles=lives[finite].tolist(), range_mpa=np.array(ranges_mpa)[finite].tolist())


class Bands(View):
    edges_mpa: list[float]
    cycles: list[float]
    damage_share: list[float]


class Spectrum(View):
    """From bins, with open cycles as halves. Totals come from exact ranges instead."""

    curve: DesignCurve
    exceeded: Line
    """How many cycles reached each range."""
    bands: Bands


def spectrum(record: DetailRecord, period: Period) -> Spectrum:
    """Of the whole hours that the period reaches into."""
    binned = record.spectrum(*(period if period.length_ns else (0, 0)))
    ranges_mpa, counts = binned.range_mpa, binned.counts
    loading = binned.loading(record.policy)
    edges_mpa = _edges(0.0, ranges_mpa.max(initial=0.0))
    cycles = np.histogram(ranges_mpa, edges_mpa, weights=counts)[0]
    measured = loading.on(None)
    damages = loading.damages(record.detail.curve)
    damage = np.histogram(measured.range.clip(max=edges_mpa[-1]), edges_mpa, weights=damages)[0]
    return Spectrum(
        curve=design_curve(record.detail.curve),
        exceeded=Line(cycles=counts[::-1].cumsum().tolist(), range_mpa=ranges_mpa[::-1].tolist()),
        bands=Bands(
            edges_mpa=edges_mpa,
            cycles=cycles.tolist(),
            damage_share=(damage / (damage.sum() or 1.0)).tolist(),
        ),
    )


class Matrix(View):
    start: Time
    end: Time
    range_edges_mpa: list[float]
    mean_edges_mpa: list[float]
    """From the median of the means, since a gauge's zero is not the detail's."""
    cycles: list[list[float]]
    """A row for each band of means."""


def matrix(record: DetailRecord, period: Period) -> Matrix:
    """Of the period's last seven days, which bounds the cost of counting them again."""
    period = period.last(LONGEST_MATRIX_NS)
    chunks = [np.empty((3, 0))]
    if period.length_ns:
        chunks += [np.stack((c.mean, c.range, c.count)) for c in record.cycles(*period)]
    means_mpa, ranges_mpa, counts = np.concatenate(chunks, axis=1)
    if len(counts):
        means_mpa = means_mpa - np.median(means_mpa)
    range_edges = _edges(0.0, ranges_mpa.max(initial=0.0))
    mean_edges = _edges(means_mpa.min(initial=0.0), means_mpa.max(initial=0.0))
    cycles = np.histogram2d(means_mpa, ranges_mpa, (mean_edges, range_edges), weights=counts)[0]
    return Matrix(
        start=period.start_ns,
        end=period.end_ns,
        range_edges_mpa=range_edges,
        mean_edges_mpa=mean_edges,
        cycles=cycles.tolist(),
    )


def round_step(at_least: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on."""
    decade = 10.0 ** math.floor(math.log10(at_least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= at_least)


def _edges(low: float, high: float) -> list[float]:
    width = round_step(max((high - low) / _BANDS, 0.01))
    return [width * n for n in range(math.floor(low / width), math.floor(high / width) + 2)]
