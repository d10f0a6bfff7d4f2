"""The rate, response and load-sharing rules, run together on the baselines of one bridge."""

from collections.abc import Container, Iterator, Mapping, Sequence

from msgspec.structs import replace

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Verdict
from spanlife.alerts.rules import load_sharing, trends
from spanlife.alerts.rules.baselines import BASELINE_NS, Baseline
from spanlife.alerts.settings import Rules
from spanlife.core.times import DAY_NS, WEEK_NS

SLOW_KINDS = (AlertKind.RATE, AlertKind.RESPONSE, AlertKind.SHARING)


def next_neighbours(details: Sequence[str]) -> dict[str, str]:
    """Each detail is compared with the next. A ring gives every detail two witnesses."""
    following = [*details[1:], *details[:1]] if len(details) > 2 else details[1:]
    return dict(zip(details, following, strict=False))


class SlowRules:
    """Takes one detail at a time, so that a large bridge can be judged in small steps."""

    def __init__(self, rules: Mapping[str, Rules], now_ns: int) -> None:
        self._rules, self._now_ns = rules, now_ns
        self._recent: dict[tuple[str, str], load_sharing.Shift] = {}
        self._weekly: dict[tuple[str, str], load_sharing.Shift] = {}
        self._days: dict[str, trends.Days] = {}

    def add(self, detail: str, baselines: Sequence[Baseline]) -> None:
        """`baselines` are in time order and end by `now_ns`."""
        daily = self._now_ns % DAY_NS == 0
        if daily:
            self._days[detail] = trends.days(baselines, self._now_ns)
        if not baselines or (neighbour := baselines[-1].neighbour) is None:
            return
        limit = self._rules[detail].sharing_shift
        if shift := load_sharing.measure_shift(baselines, self._now_ns, limit, 2 * BASELINE_NS):
            self._recent[detail, neighbour] = shift
        if daily and (shift := load_sharing.measure_shift(baselines, self._now_ns, 1.0, WEEK_NS)):
            self._weekly[detail, neighbour] = shift

    def verdicts(self, alerted: Container[str] = ()) -> Iterator[tuple[AlertKind, str, Verdict]]:
        """`alerted` names the details with an open alert on load sharing."""
        recent, weekly = self._recent, self._weekly
        if load_sharing.lane_is_closed(recent) or load_sharing.lane_is_closed(weekly):
            recent, weekly = map(load_sharing.beyond_lanes, (recent, weekly))
        blamed = load_sharing.blame(recent, alerted)
        for detail, rules in self._rules.items():
            changes = load_sharing.against(detail, recent).values()
            if detail in blamed:
                yield AlertKind.SHARING, detail, replace(blamed[detail], limit=rules.sharing_shift)
            elif changes and all(abs(change) < rules.sharing_shift / 2 for change in changes):
                yield AlertKind.SHARING, detail, Clear("Load sharing is like the past month's.")
        for detail, days in self._days.items():
            rules, against = self._rules[detail], load_sharing.against(detail, weekly)
            yield AlertKind.RATE, detail, trends.damage_rate(days, rules.rate_ratio)
            yield (
                AlertKind.RESPONSE,
                detail,
                trends.response_drop(days, rules.response_drop, against),
            )
