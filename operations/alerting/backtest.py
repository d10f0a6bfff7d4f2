"""Try rules on stored history, to see what they would have raised. Nothing is stored or sent."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import steps, thresholds
from spanlife.alerts.rules.baselines import HISTORY_NS, SURVEY_NS, Baseline
from spanlife.alerts.rules.slow import SLOW_KINDS, SlowRules
from spanlife.alerts.settings import Rules, RuleSettings, resolve
from spanlife.core.times import HOUR_NS, rfc3339
from spanlife.ledger.checks import baselines, overloads
from spanlife.ledger.checks import damage as watch_damage
from spanlife.ledger.checks import steps as watch_steps
from spanlife.ledger.checks.windows import windows
from spanlife.ledger.ledger import Engine
from spanlife.ledger.record import Book
from spanlife.ledger.site import require_known
from spanlife.monitor.record.policy import END_OF_TIME_NS

KEYS = ("damage_levels", "overload_mpa", "rate_ratio", "response_drop", "sharing_shift", "step_mpa")
"""The other rules depend on when data arrived or on the day's forecast, which history lacks."""


class Raised(NamedTuple):
    kind: AlertKind
    bridge: str
    detail: str
    finding: Finding

    def to_json(self) -> dict[str, Any]:
        finding = self.finding
        return {
            "kind": self.kind.value,
            "bridge": self.bridge,
            "detail": self.detail,
            "time": rfc3339(finding.time_ns),
            "severity": finding.severity.value,
            "summary": finding.summary,
            "value": finding.value,
            "limit": finding.limit,
        }


def try_rules(
    engine: Engine,
    bridge: str,
    detail: str | None = None,
    settings: Mapping[str, Any] | None = None,
    start_ns: int = 0,
    end_ns: int = END_OF_TIME_NS,
) -> list[Raised]:
    """In time order. `settings` stand in for those of the site file."""
    site, trial = engine.site, _checked(settings or {})
    if detail is not None:
        require_known(f"detail on bridge {bridge!r} named", detail, site.bridge(bridge).details)
    if end_ns <= start_ns:
        raise ValueError("the period must end after it starts")
    details = engine.details(bridge)
    engine.count_backlogs([bridge])
    chosen = {
        d.id: resolve(site.alerts, site.bridges[bridge], d.settings.model_copy(update=trial))
        for d in details
    }
    raised: list[Raised] = []
    with engine.reading() as db:
        for number in range(baselines.group_count(len(details))):
            books = [Book(db, member) for member in baselines.group(details, number)]
            if wanted := [book for book in books if detail in (None, book.detail.id)]:
                raised += _slow(books, chosen, start_ns, end_ns)
            for book in wanted:
                raised += (
                    Raised(kind, bridge, book.detail.id, finding)
                    for kind, finding in _quick(book, chosen[book.detail.id], start_ns, end_ns)
                )
    kept = (
        one
        for one in raised
        if detail in (None, one.detail)
        and start_ns <= one.finding.time_ns < end_ns
        and one.kind not in chosen[one.detail].disabled_alerts
    )
    return sorted(kept, key=lambda one: one.finding.time_ns)


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    for key in settings:
        require_known("key to try named", key, KEYS)
    try:
        return RuleSettings.model_validate(settings).model_dump(exclude_unset=True)
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{problem['loc'][0]}: {problem['msg']}") from None


def _quick(
    book: Book, own: Rules, start_ns: int, end_ns: int
) -> Iterator[tuple[AlertKind, Finding]]:
    total = book.total()
    if total.first_ns is None or total.last_ns is None:
        return
    start_ns, end_ns = max(start_ns, total.first_ns), min(end_ns, total.last_ns + 1)
    stepped = set()
    for window in windows(book, start_ns, end_ns, 2 * watch_steps.SIDE_NS):
        stepped.update(watch_steps.found_in(window, own))
        passages = window.passages()
        for passage in overloads.over_limit(window, passages, own.overload_mpa or np.inf):
            if window.start_ns <= passage.peak_ns < window.end_ns:
                yield AlertKind.OVERLOAD, thresholds.overload([passage], own.overload_mpa)
    yield from ((AlertKind.STEP, steps.finding(step, own.step_mpa)) for step in stepped)
    limit_mpa = book.detail.curve.limit_mpa or np.inf
    life = windows(book, total.first_ns, end_ns)
    if total.max_range_mpa > limit_mpa and (first := watch_damage.first_over(life, limit_mpa)):
        yield AlertKind.FATIGUE_LIMIT, thresholds.fatigue_limit(first, limit_mpa)
    prior = book.detail.settings.prior_damage
    hours = book.history(total.first_ns, total.last_ns + 1, HOUR_NS)
    damage = hours.damage + (prior or 0.0)
    for level in own.damage_levels:
        for hour in np.flatnonzero(damage >= level)[:1]:
            time_ns = min(int(hours.start_ns[hour]) + HOUR_NS, total.last_ns)
            yield (
                AlertKind.DAMAGE,
                thresholds.damage(float(damage[hour]), level, prior is not None, time_ns),
            )


def _slow(
    books: Sequence[Book], chosen: Mapping[str, Rules], start_ns: int, end_ns: int
) -> Iterator[Raised]:
    """As if each alert had been closed at once, which gives the most that there could be."""
    totals = [total for book in books if (total := book.total()).samples]
    first_ns = max(min((t.first_ns or 0 for t in totals), default=0), start_ns - HISTORY_NS)
    last_ns = min(max((t.last_ns or 0 for t in totals), default=0), end_ns)
    past: dict[str, list[Baseline]] = {book.detail.id: [] for book in books}
    present: dict[AlertKind, set[str]] = {kind: set() for kind in SLOW_KINDS}
    bridge = books[0].detail.bridge
    for from_ns in range(first_ns - first_ns % SURVEY_NS, last_ns - SURVEY_NS + 1, SURVEY_NS):
        surveying = baselines.Surveying(books, from_ns)
        slow = SlowRules({name: chosen[name] for name in past}, from_ns + SURVEY_NS)
        for name, history in past.items():
            for finding in surveying.suspects(name, past):
                yield Raised(AlertKind.SUSPECT_RANGE, bridge, name, finding)
            history[:] = [*history[1 - HISTORY_NS // SURVEY_NS :], surveying.survey(name)]
            slow.add(name, history)
        for kind, name, verdict in slow.verdicts(present[AlertKind.SHARING]):
            if isinstance(verdict, Clear):
                present[kind].discard(name)
            elif verdict and name not in present[kind]:
                present[kind].add(name)
                yield Raised(kind, bridge, name, verdict)
