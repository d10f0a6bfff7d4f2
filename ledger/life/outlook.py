"""A detail's outlook: its assessment with all that it rests on, and what a change would do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from spanlife.core.errors import require_known
from spanlife.core.settings import validated
from spanlife.damage.caveats import Caveat, caveats
from spanlife.damage.forecast import Forecast
from spanlife.damage.settings import CurveSettings
from spanlife.damage.whatif import NO_CHANGE, Change
from spanlife.ledger.life import aashto, notes
from spanlife.ledger.life.assessment import Assessment, assess
from spanlife.ledger.life.inputs import Inputs, forecast_basis
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site


class DetailOutlook(NamedTuple):
    assessment: Assessment
    forecast: Forecast
    inputs: Inputs
    assumptions: list[str]
    warnings: list[Caveat]
    aashto: aashto.Evaluation | None


class Comparison(NamedTuple):
    today: Assessment
    changed: Assessment
    warnings: list[Caveat]
    """Those that hold with the change."""


def outlook(record: DetailRecord, site: Site, now_ns: int) -> DetailOutlook:
    assessment = assess(record, site, now_ns, count_passages=True)
    forecast, inputs = _workings(assessment)
    warnings = [
        *notes.failure(assessment.conditions),
        *notes.of_loads(record, site),
        *assessment.findings.warnings,
        *caveats(forecast, inputs.seen, inputs.basis),
        *notes.of_past_traffic(forecast),
        *notes.warnings(record, site, inputs.seen, inputs.inspections),
    ]
    assumptions = notes.assumptions(record.detail.settings, inputs.basis, forecast)
    evaluation = aashto.evaluate(assessment, site.bridge(record.detail.bridge))
    warnings += aashto.warnings(evaluation, assessment)
    return DetailOutlook(assessment, forecast, inputs, assumptions, warnings, evaluation)


def what_if(
    record: DetailRecord,
    site: Site,
    now_ns: int,
    change: Change = NO_CHANGE,
    curve_keys: Mapping[str, Any] | None = None,
) -> Comparison:
    """`curve_keys` replace those of the detail's table from now on, such as `curve`."""
    settings, custom, of_curve = record.detail.settings, site.custom_curves, []
    if curve_keys:
        for key in curve_keys:
            require_known("key", key, CurveSettings.model_fields)
        kept = settings.model_dump(include=set(CurveSettings.model_fields))
        better = validated(CurveSettings, kept | dict(curve_keys))
        change = replace(change, basis=forecast_basis(better, settings, custom))
        of_curve = [Caveat("curve", text) for text in better.curve_warnings(custom)]
    today, changed = assess(record, site, now_ns), assess(record, site, now_ns, change=change)
    forecast, inputs = _workings(changed)
    if change.basis and forecast.status == "cracked":
        of_curve.append(Caveat("crack", "A better curve does nothing for a crack that is left in."))
    of_forecast = caveats(forecast, inputs.seen, inputs.basis, change)
    of_forecast += notes.of_past_traffic(forecast)
    return Comparison(
        today,
        changed,
        [*notes.failure(today.conditions), *notes.of_loads(record, site), *of_forecast, *of_curve],
    )


def _workings(assessment: Assessment) -> tuple[Forecast, Inputs]:
    assert assessment.forecast and assessment.inputs, "`assess` gives both"
    return assessment.forecast, assessment.inputs
