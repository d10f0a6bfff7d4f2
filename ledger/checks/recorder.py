"""Where a check's verdicts become alerts. A recorder changes only its own check's alerts."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.lifecycle import Step, Transition
from spanlife.alerts.model import Alert, Batch, Clear, Context, Figure, Finding, Subject, Verdict
from spanlife.alerts.settings import Rules
from spanlife.core.times import when
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.life.assessment import Damage, total_damage
from spanlife.ledger.record import DetailRecord
from spanlife.ledger.site import Site
from spanlife.monitor.record.summary import Total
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
        self.is_live = False
        """It judges data as it arrives, perhaps with every frame."""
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

    def judge(
        self, kind: AlertKind, verdict: Verdict, key: str = "", *, recounted: bool = False
    ) -> Alert | None:
        """Raise, worsen or clear the alert, as the verdict says. Returns it if it took a step.

        An open alert that takes none still gets today's figure. `recounted` says that the past is
        being judged again, for a check that does so outside a recount's batch.
        """
        if verdict is None:
            return None
        subject, latest = self._subject(kind, key), self.latest(kind, key)
        recounted |= self.batch is Batch.RECOUNT
        if latest and recounted and isinstance(verdict, Finding) and self.restore(latest, verdict):
            return self.get(latest.id)
        transition = lifecycle.judge(subject, latest, verdict, self.rules, self.now_ns)
        if transition is None:
            if latest:
                self.show(latest, lifecycle.figure_of(verdict, self.now_ns))
            return None
        if transition.step is Step.RAISED:
            transition = transition._replace(alert=replace(transition.alert, context=self._place()))
        elif latest and recounted and isinstance(verdict, Clear):
            transition = lifecycle.undoable(latest, transition)
        return self.save(transition)

    def show(self, alert: Alert, figure: Figure) -> None:
        """Give an open alert today's figure, with no message and no entry in the audit log."""
        self._require_own(alert.subject)
        if followed := lifecycle.follow(alert, figure, sparingly=self.is_live):
            self._alerts.put(followed)

    def extend(self, alert: Alert, finding: Finding) -> None:
        """The same, for an alert that gathers events and needs their evidence."""
        self._require_own(alert.subject)
        if alert.is_open and finding != alert.finding:
            self._alerts.put(lifecycle.reworded(alert, finding))

    def restore(self, alert: Alert, finding: Finding) -> bool:
        """Bring back an alert whose cause a correction took away, if this finding is that cause."""
        transition = lifecycle.restore(alert, finding, self.rules)
        if transition is None or alert.finding.time_ns <= self._repair_ns:
            return False
        self.show(self.save(transition), lifecycle.figure_of(finding, self.now_ns))
        return True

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

    def amend(self, alert: Alert, finding: Finding) -> None:
        """The same as `update`, for a fact that must be right in a closed alert too."""
        if alert.is_open:
            self.update(alert, finding)
        elif finding != alert.finding:
            self.save(Transition(Step.UPDATED, replace(alert, finding=finding), finding.summary))

    def withdraw(self, alert: Alert, reason: str) -> None:
        """Take an alert back, since it never had a cause. A repair resolves it instead."""
        if alert.cleared_ns is not None and not alert.is_open:
            return
        if alert.is_open and alert.finding.time_ns <= self._repair_ns:
            outcome = f"The detail was repaired at {when(self._repair_ns)}."
            transition = lifecycle.close(
                replace(alert, cleared_ns=self.now_ns), outcome, self.now_ns
            )
        else:
            cause = "A recount" if self.batch is Batch.RECOUNT else "New information"
            note = f"{cause} removed the cause: {reason}."
            transition = lifecycle.withdraw(alert, note, self.now_ns)
        self.save(lifecycle.undoable(alert, transition))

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


class StoredDetailRecorder(AlertRecorder):
    """Takes verdicts on one detail, whose bridge need not be loaded."""

    def __init__(
        self,
        claims: Sequence[Claim],
        record: DetailRecord,
        site: Site,
        now_ns: int,
        rules: Rules | None = None,
    ) -> None:
        rules = rules or site.rules(record.detail.bridge, record.detail.id)
        super().__init__(claims, record.bridge_store.alerts, site, now_ns, rules)
        self.record = record
        self._detail, self._repair_ns = record.detail.id, record.detail.repair_ns

    def _place(self) -> Context:
        detail, total = self.record.detail, Total()
        try:
            total = self.record.total()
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
            detail.is_inferred,
        )


class DetailRecorder(StoredDetailRecorder):
    """Takes verdicts on one detail. It also gives a check the detail's record and its bridge."""

    def __init__(
        self,
        claims: Sequence[Claim],
        bridge: BridgeContext,
        record: DetailRecord,
        batch: Batch | None = None,
        *,
        is_live: bool = False,
    ) -> None:
        rules = bridge.state.rules[record.detail.id]
        super().__init__(claims, record, bridge.site, bridge.now_ns, rules)
        self.bridge, self.batch, self.is_live = bridge, batch, is_live

    def untold(self) -> set[str]:
        """The ids of the alerts in this recorder's batch that nobody has been told of yet."""
        return self._alerts.untold(self.batch) if self.batch else set()
