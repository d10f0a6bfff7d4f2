"""Checks on Spanlife's own machinery. Whatever sees the trouble calls them: no record shows it."""

from collections.abc import Sequence

from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Finding
from spanlife.alerts.rules import equipment
from spanlife.ledger.checks.check import Check
from spanlife.ledger.checks.context import BridgeContext
from spanlife.ledger.checks.recorder import AlertRecorder, Claim
from spanlife.ledger.site import Site
from spanlife.store.alerts.alerts import BridgeAlerts
from spanlife.store.failures import Failure


class ReachCheck(Check):
    """A receiver, InfluxDB or an edge device's centre cannot be reached."""

    claims = (Claim(AlertKind.UNREACHABLE),)

    def judge(
        self,
        alerts: BridgeAlerts,
        site: Site,
        now_ns: int,
        name: str,
        failing: tuple[int, str] | None,
        limit_s: float,
    ) -> None:
        """`failing` is since when and why `name` cannot be reached, or None if it can."""
        verdict = equipment.unreachable(name, failing, limit_s, now_ns)
        AlertRecorder(self.claims, alerts, site, now_ns).judge(AlertKind.UNREACHABLE, verdict, name)


class DiskCheck(Check):
    """An edge device's disk fills. It is judged on the device, and at the centre by its report."""

    claims = (Claim(AlertKind.DEVICE, ("disk",)),)

    def judge(self, bridge: BridgeContext, percent: int) -> None:
        verdict = equipment.disk_budget(percent, bridge.now_ns)
        self.bridge_recorder(bridge).judge(AlertKind.DEVICE, verdict, "disk")


class ProcessingCheck(Check):
    """A bridge's step fails, or part of it. This needs nothing of the bridge but its alerts."""

    claims = (Claim(AlertKind.PROCESSING),)

    def judge(
        self, alerts: BridgeAlerts, site: Site, now_ns: int, failures: Sequence[Failure]
    ) -> None:
        since_ns = min((failure.since_ns for failure in failures), default=now_ns)
        verdict = equipment.processing_fault([str(failure) for failure in failures], since_ns)
        recorder = AlertRecorder(self.claims, alerts, site, now_ns)
        changed = recorder.judge(AlertKind.PROCESSING, verdict)
        if isinstance(verdict, Finding) and not changed:
            for alert in recorder.open(AlertKind.PROCESSING):
                recorder.update(alert, verdict)
