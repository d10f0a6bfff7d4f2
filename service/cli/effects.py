"""Show what a correction of readings, an import's trial or a recount does to each detail."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spanlife.operations.readings.changing import Changed


def show(changed: Changed, as_json: bool) -> None:
    from spanlife.api.views.effects import ReadingsEffect

    effect = ReadingsEffect.of(changed)
    if as_json:
        print(json.dumps(effect.model_dump(mode="json")))
        return
    print(f"{changed.bridge}: {changed.description}")
    for one in effect.details:
        print(f"{one.detail}:")
        for label, figures in (("Before:", one.before), ("After:", one.after)):
            print(
                f"  {label:8}total damage {figures.total_damage:.6g}, "
                f"measured {figures.damage:.6g}, coverage {figures.coverage:.1%}, "
                f"design life: {figures.design_life}"
            )
    print(*changed.notes, sep="\n", end="\n" * bool(changed.notes))
    print(f"Entry {changed.id} in the audit log." if changed.id else "A trial: nothing was stored.")
