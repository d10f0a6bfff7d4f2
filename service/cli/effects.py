"""Show what a correction of readings, an import's trial or a recount does to each detail."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

from spanlife.core.times import rfc3339

if TYPE_CHECKING:
    from spanlife.ledger.life.assessment import Assessment
    from spanlife.operations.readings.changing import Changed


def show(changed: Changed, as_json: bool) -> None:
    if as_json:
        print(json.dumps(_document(changed)))
        return
    print(f"{changed.bridge}: {changed.description}")
    for before, after in changed.effects:
        print(f"{before.detail.id}:")
        for label, one in (("Before:", before), ("After:", after)):
            print(
                "  {:8}total damage {total_damage:.6g}, measured {damage:.6g}, "
                "coverage {coverage:.1%}, design life: {design_life}".format(label, **_figures(one))
            )
    print(*changed.notes, sep="\n", end="\n" * bool(changed.notes))
    print(f"Entry {changed.id} in the audit log." if changed.id else "A trial: nothing was stored.")


def _document(changed: Changed) -> dict[str, Any]:
    """`before` and `after` at the top are those of the detail whose damage moves most."""
    details: list[dict[str, Any]] = [
        {"detail": before.detail.id, "before": _figures(before), "after": _figures(after)}
        for before, after in changed.effects
    ]
    most = max(details, key=lambda d: abs(d["after"]["damage"] - d["before"]["damage"]), default={})
    return {
        "id": changed.id,
        "audit_id": changed.id,
        "description": changed.description,
        "notes": changed.notes,
        "before": most.get("before"),
        "after": most.get("after"),
        "details": details,
        "not_covered": [
            {"detail": detail, "start": rfc3339(start_ns), "end": rfc3339(end_ns)}
            for detail, periods in changed.lacking.items()
            for start_ns, end_ns in periods
        ],
    }


def _figures(one: Assessment) -> dict[str, Any]:
    years = one.forecast.design_years if one.forecast else None
    return {
        "damage": one.measured.damage,
        "total_damage": one.damage.total,
        "coverage": one.measured.coverage,
        "design_life_years": years if years is not None and math.isfinite(years) else None,
        "design_life": one.life_text(years),
    }
