"""The plan as a spreadsheet. A year's lines add up to its cost."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from spanlife.operations.plan.years import Plan, PlannedInspection, PlanYear
from spanlife.operations.workbooks import Value, Worksheet, as_csv, as_xlsx

_HEADINGS = (
    "year", "due", "bridge", "bridge_name", "detail", "asset_id", "location", "method", "cost",
    "currency", "latest", "why",
)  # fmt: skip


def plan_file(plan: Plan, suffix: str) -> bytes:
    """CSV has one table, so there the details that are not covered follow with no year."""
    lines = [line for year in plan.years for line in _lines(year, plan.currency)]
    left = [one.model_dump() for one in plan.not_covered]
    if suffix == "csv":
        lines += [one | {"why": f"Not covered. {one['why']}"} for one in left]
    inspections = Worksheet(
        "Inspections", _HEADINGS, [list(map(one.get, _HEADINGS)) for one in lines]
    )
    if suffix == "csv":
        return as_csv(inspections)
    totals: list[list[Value]] = [
        [
            one.year,
            len(one.visits),
            len(one.inspections),
            one.cost,
            plan.currency,
            one.uncosted,
            "The cost may be higher: see Not covered, and the inspections with no cost."
            * one.at_least,
        ]
        for one in plan.years
    ]
    headings = (
        "year",
        "visits",
        "inspections",
        "cost",
        "currency",
        "inspections_with_no_cost",
        "note",
    )
    return as_xlsx(
        inspections,
        Worksheet("Years", headings, totals),
        Worksheet(
            "Not covered",
            ("bridge", "bridge_name", "detail", "why"),
            [list(one.values()) for one in left],
        ),
    )


def _lines(year: PlanYear, currency: str) -> Iterator[dict[str, Value]]:
    shared: dict[str, Value] = {"year": year.year, "currency": currency}
    by_visit: dict[tuple[str, date], list[PlannedInspection]] = defaultdict(list)
    for one in year.inspections:
        by_visit[one.bridge, one.due].append(one)
    for visit in year.visits:
        yield from (
            one.model_dump() | shared for one in by_visit.pop((visit.bridge, visit.date), ())
        )
        if visit.visit_cost:
            own: dict[str, Value] = {"bridge": visit.bridge, "bridge_name": visit.bridge_name}
            own |= {"due": visit.date, "cost": visit.visit_cost}
            yield shared | own | {"why": "The visit itself."}
