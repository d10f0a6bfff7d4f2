"""The targets and their limits. A benchmark reports its figure here, and `all.py` lists them."""

import json
import os
from pathlib import Path
from typing import NamedTuple

RESULTS_VARIABLE = "SPANLIFE_BENCH_RESULTS"
"""Names the file in which the benchmarks of one `make bench` gather their figures."""


class Target(NamedTuple):
    work: str
    against: str
    must: float | None
    aim: float | None = None
    at_most: bool = False
    shown: str = "{:.3g}×"

    def limit(self, limit: float | None, measured: float) -> str:
        if limit is None:
            return ""
        is_met = measured <= limit if self.at_most else measured >= limit
        return f"{'at most ' * self.at_most}{self.shown.format(limit)}, {verdict(is_met)}"


_BARE, _SECONDS = "The bare loop", "{:.2g} s"
TARGETS = {
    "field-mix": Target("2,000 gauges of the field mix", f"{_BARE} on clean data", 1, 3),
    "steady": Target("2,000 clean gauges as JSON, steady", _BARE, 2, 4),
    "fatigue-limit": Target("The same, as each first passes its fatigue limit", _BARE, 1, 2),
    "stream-cpu": Target("The dearest dirty stream, CPU", "A clean one", 3, 1.5, at_most=True),
    "stream-bytes": Target("The dearest dirty stream, bytes", "A clean one", 3, 1.5, at_most=True),
    "per-sample": Target(
        "One message for each sample", "A subscriber that only acknowledges", 3, 1.5, at_most=True
    ),
    "hold": Target("Gauges held on one core for ten minutes", "", 20_000, 50_000, shown="{:,.0f}"),
    "ledger": Target("The ledger, times smaller", "Raw float32", 150, 300),
    "edge-bytes": Target("Bytes that an edge device writes", "Raw float32", 2, 1, at_most=True),
    "count": Target("count() without AVX-512", "pyLife's four-point detector", None, 8),
    # Two runs of the same code differ by up to 5 %.
    "count-then": Target("The same, CPU", "That of the last release", 1.05, at_most=True),
    "isolation": Target(
        "An overload is readable beside a busy bridge", "", 2, at_most=True, shown=_SECONDS
    ),
    "cluster-cpu": Target("A worker and its database, CPU", "One machine", 2.5, at_most=True),
    "cluster-kill": Target(
        "A full partition commits again after a kill", "", 10, at_most=True, shown="{:.1f} s"
    ),
    "cluster-freeze": Target("The same after a freeze", "", 25, at_most=True, shown="{:.1f} s"),
    "cluster-fleet": Target(
        "The fleet route of 50,000 details, at worst", "", 300, at_most=True, shown="{:.0f} ms"
    ),
    "weighed": Target("Lone lorries within 5 % of their weight", "", 0.95, shown="{:.1%}"),
    "inferred-least": Target("Inferred damage, the least", "The truth", 0.9),
    "inferred-most": Target("Inferred damage, the most", "The truth", 1.3, at_most=True),
    "lorry": Target("CPU to weigh a lorry", "", 30, at_most=True, shown="{:.0f} ms"),
    "train": Target("CPU to weigh a train of 100 axles", "", 1, at_most=True, shown=_SECONDS),
}


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def report(name: str, measured: float) -> None:
    work, against, figure, must, aim = _row(name, measured)
    limits = [f"{word} {limit}" for word, limit in (("Must reach", must), ("Aim", aim)) if limit]
    print(". ".join([f"TARGET {work}{f' against: {against}' * bool(against)}: {figure}", *limits]))
    if path := os.environ.get(RESULTS_VARIABLE):
        with Path(path).open("a") as results:
            print(json.dumps([name, measured]), file=results)


def table(results: Path) -> str:
    """In Markdown, with the targets that were reported to this file."""
    measured = dict(map(json.loads, results.read_text().splitlines()))
    rows = [("Work", "Against", "Measured", "Must reach", "Aim"), ("---",) * 5]
    rows += (_row(name, measured[name]) for name in TARGETS if name in measured)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _row(name: str, measured: float) -> tuple[str, str, str, str, str]:
    target = TARGETS[name]
    limits = target.limit(target.must, measured), target.limit(target.aim, measured)
    return target.work, target.against, target.shown.format(measured), *limits
