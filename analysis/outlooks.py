"""Details' assessments as one table, with the doubts that go with them."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl

from spanlife.analysis.results import charts
from spanlife.analysis.results.result import Result
from spanlife.api.views.doubts import DoubtView
from spanlife.api.views.outlook import Life, Outlook
from spanlife.ledger.life.assessment import NOT_KNOWN, Assessment
from spanlife.ledger.life.outlook import DetailOutlook
from spanlife.operations.assess.warnings import by_channel

_SHOWN = ("bridge", "detail", "standing", "reason", "design_life", "next_inspection", "doubts")
_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(("bridge", "detail", "standing", "reason", "status"), pl.String),
    "doubts": pl.String,
    "inferred": pl.Boolean,
    "upper_bound": pl.Boolean,
    **dict.fromkeys(("damage", "prior", "measured", "gaps", "yearly_damage"), pl.Float64),
    **dict.fromkeys(("design_life", "median_life", "life_band"), pl.String),
    **dict.fromkeys(("design_life_years", "median_life_years"), pl.Float64),
    **dict.fromkeys(("low_life_years", "high_life_years", "beta", "coverage"), pl.Float64),
    "next_inspection": pl.Int64,
    "inspection_why": pl.String,
    "assumptions": pl.String,
}


def outlook_table(found: Iterable[DetailOutlook | Assessment], warnings: list[str]) -> Result:
    """A detail that could not be assessed has its row too, with no figures."""
    ranked = sorted(found, key=lambda one: _assessment(one).urgency())
    shown = [Outlook.in_full(one) if isinstance(one, DetailOutlook) else None for one in ranked]
    pairs = list(zip(map(_assessment, ranked), shown, strict=True))
    table = pl.DataFrame([_row(*pair) for pair in pairs], _SCHEMA).with_columns(
        pl.col("next_inspection").cast(pl.Datetime("ns", "UTC"))
    )
    own = by_channel(
        (
            one.detail.name,
            [*doubts_in_words(one), *(w.text for w in (full.warnings if full else ()))],
        )
        for one, full in pairs
    )
    drawn = {(one.bridge, one.detail): one.chart for one in shown if one and one.chart}
    draw = partial(charts.forecasts, charts=drawn)
    return Result(table, "Outlook, most urgent first", [*warnings, *own], draw, _SHOWN)


def doubts_in_words(assessment: Assessment) -> Iterator[str]:
    yield from filter(None, [assessment.conditions.failure])
    yield from (doubt.in_words for doubt in DoubtView.all_of(assessment))


def _assessment(found: DetailOutlook | Assessment) -> Assessment:
    return found.assessment if isinstance(found, DetailOutlook) else found


def _row(assessment: Assessment, shown: Outlook | None) -> dict[str, Any]:
    standing, reason = assessment.standing()
    doubts = (f"{one.kind}" + " (accepted)" * bool(one.accepted) for one in assessment.doubts)
    row: dict[str, Any] = {
        "bridge": assessment.detail.bridge,
        "detail": assessment.detail.id,
        "standing": standing.value,
        "reason": reason,
        "doubts": ", ".join(doubts) or None,
        "inferred": assessment.detail.is_inferred,
    }
    if shown is None:
        return row
    same = ["status", "upper_bound", "prior", "measured", "gaps", "life_band", "beta"]
    same += ["next_inspection", "inspection_why"]
    lives = ("design_life", "median_life", "low_life", "high_life")
    return (
        row
        | {key: getattr(shown, key) for key in same}
        | {key: getattr(shown, key).text for key in lives[:2]}
        | {f"{key}_years": _years(getattr(shown, key)) for key in lives}
        | {
            "damage": shown.damage.total,
            "yearly_damage": shown.yearly_damage.value if shown.yearly_damage else None,
            "coverage": shown.record.coverage,
            "assumptions": " ".join(shown.assumptions),
        }
    )


def _years(life: Life) -> float | None:
    """A life that a doubt leaves unknown must not sort as the longest."""
    return None if life.text == NOT_KNOWN else life.years
