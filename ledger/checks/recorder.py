"""Where a check's verdicts become alerts. A recorder changes only its own check's alerts."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Alert, Batch, Context, Finding, Subject, Verdict
from spanlife.alerts.settings import Rules
from spanlife.core.times import when
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.life.assessment import Damage, total_damage
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.store.alerts.alerts import BridgeAlerts
from spanlife.store.audit import SELF
from spanlife.store.errors import StoreDamaged


class Claim(NamedTuple):
    """The alerts of a kind whose keys start with one of these prefixes. By default, all.

    With no prefix, the one alert that has no key.
    """

    kind: AlertKind
    prefixes: tuple[str, ...] = ("",)

    def covers(self, subject: Subject) -> bool:
        is_own = subject.key.startswith(self.prefixes) if self.prefixes else not subject.key
        return subject.kind is self.kind and is_own


class AlertRecorder:
    """Takes verdicts on a bridge as a whole, or on the site."""

    def __init__(
        self,
        claims: Sequence[Claim],
        alerts: BridgeAlerts,
        site: Site,
        now_ns: int,
        rules: Rules | None = None,
    ) -> None:
        self.site, self.now_ns, self.rules = site, now_ns, rules or site.rules(alerts.bridge)
        self.batch: Batch | None = None
        self._claims, self._alerts = claims, alerts
        self._detail: str | None = None
        self._repair_ns = 0

    def get(self, alert_id: str) -> Alert | None:
        return self._alerts.get(alert_id)

    def latest(self, kind: AlertKind, key: str = "") -> Alert | None:
        return self._alerts.latest(self._subject(kind, key))

    def open(self, kind: AlertKind) -> list[Alert]:
        """The check's own open alerts of a kind, newest first."""
        return [one for one in self._alerts.open(self._detail, kind) if self._owns(one.subject)]

    def all(self, kind: AlertKind) -> list[Alert]:
        """The check's own alerts of a kind, with the resolved ones, oldest first."""
        return [one for one in self._alerts.of_kind(self._detail, kind) if self._owns(one.subject)]

    def armed(self, kind: AlertKind, key: str = "") -> bool:
        """Whether a finding would raise an alert."""
        if kind in self.rules.disabled_alerts:
            return False
        latest = self.latest(kind, key)
        return latest is None or latest.cleared_ns is not None

    def judge(self, kind: AlertKind, verdict: Verdict, key: str = "") -> Alert | None:
        """Raise, worsen or clear the alert, as the verdict says. Returns it if it changed."""
        if verdict is None:
            return None
        subject, latest = self._subject(kind, key), self.latest(kind, key)
        transition = lifecycle.judge(subject, latest, verdict, self.rules, self.now_ns)
        if transition and transition.step is Step.RAISED:
            transition = transition._replace(alert=replace(transition.alert, context=self._place()))
        return self.save(transition) if transition else None

    def update(self, alert: Alert, finding: Finding) -> None:
        """Give an open alert better evidence of the same thing. Nobody is told again."""
        self._require_own(alert.subject)
        if alert.is_open and finding != alert.finding:
            transition = lifecycle.update(alert, finding)
            # A passage under way changes with every frame: the audit log gets only new words.
            if finding.summary == alert.finding.summary:
                self._alerts.put(transition.alert)
            else:
                self.save(transition)

    def withdraw(self, alert: Alert, reason: str) -> None:
        """Take an alert back, since it never had a cause. A repair resolves it instead."""
        if alert.cleared_ns is not None and not alert.is_open:
            return
        if alert.is_open and alert.finding.time_ns <= self._repair_ns:
            outcome = f"The detail was repaired at {when(self._repair_ns)}."
            self.save(lifecycle.close(replace(alert, cleared_ns=self.now_ns), outcome, self.now_ns))
        else:
            cause = "A recount" if self.batch is Batch.RECOUNT else "New information"
            note = f"{cause} removed the cause: {reason}."
            self.save(lifecycle.withdraw(alert, note, self.now_ns))

    def save(self, transition: Transition) -> Alert:
        self._require_own(transition.alert.subject)
        self._alerts.save(transition, SELF, self.now_ns, self.batch)
        return transition.alert

    def _subject(self, kind: AlertKind, key: str) -> Subject:
        return Subject(kind, self._alerts.bridge, self._detail, key)

    def _owns(self, subject: Subject) -> bool:
        here = (subject.bridge, subject.detail) == (self._alerts.bridge, self._detail)
        return here and any(claim.covers(subject) for claim in self._claims)

    def _require_own(self, subject: Subject) -> None:
        if not self._owns(subject):
            raise PermissionError(f"a check may change only its own alerts, and not {subject}")

    def _place(self) -> Context:
        bridge = self._alerts.bridge
        return Context(bridge and self.site.bridge_name(bridge), link=self.site.link(bridge))


class DetailRecorder(AlertRecorder):
    """Takes verdicts on one detail. It also gives a check the detail's record and its bridge."""

    def __init__(
        self,
        claims: Sequence[Claim],
        bridge: BridgeContext,
        record: DetailRecord,
        batch: Batch | None = None,
    ) -> None:
        rules = bridge.state.rules[record.detail.id]
        super().__init__(claims, bridge.store.alerts, bridge.site, bridge.now_ns, rules)
        self.bridge, self.record, self.batch = bridge, record, batch
        self._detail, self._repair_ns = record.detail.id, record.policy.life_start_ns

    def untold(self) -> set[str]:
        """The ids of the alerts in this recorder's batch that nobody has been told of yet."""
        return self._alerts.untold(self.batch) if self.batch else set()

    def _place(self) -> Context:
        detail, total = self.record.detail, self.record.total()
        try:
            damage = f"{total_damage(self.record, self.site).total:.2g}"
        except StoreDamaged:
            # Harm to the older record must not cost a new alert. The forecast reports it.
            damage = f"at least {Damage.of(total, 0.0, detail.settings.prior_damage).total:.2g}"
        used = f"known damage {damage} on curve {detail.curve.name}"
        return Context(
            self.site.bridge_name(detail.bridge),
            detail.settings.location or None,
            f"{detail.settings.consequence} consequence of failure; {used}",
            total.coverage if total.samples else None,
            self.site.link(detail.bridge, detail.id),
        )
