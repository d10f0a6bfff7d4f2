"""Checks on Spanlife's own machinery. Whatever sees the trouble calls them: no record shows it."""

from collections.abc import Sequence

from spanlife.alerts import lifecycle
from spanlife.alerts.kinds import AlertKind
from spanlife.alerts.model import Clear, Subject, Verdict
from spanlife.alerts.rules import equipment, readings
from spanlife.ledger.checks.check import Check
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
        self.record(alerts, site, now_ns, name, verdict)

    def record(
        self, alerts: BridgeAlerts, site: Site, now_ns: int, name: str, verdict: Verdict
    ) -> None:
        AlertRecorder(self.claims, alerts, site, now_ns).judge(AlertKind.UNREACHABLE, verdict, name)


class DiskCheck(Check):
    """An edge device's disk fills. It is judged on the device, and at the centre by its report."""

    claims = (Claim(AlertKind.DEVICE, ("disk",)),)

    def judge(self, alerts: BridgeAlerts, site: Site, now_ns: int, percent: int) -> None:
        verdict = equipment.disk_budget(percent, now_ns)
        AlertRecorder(self.claims, alerts, site, now_ns).judge(AlertKind.DEVICE, verdict, "disk")


class ArchiveCheck(Check):
    """The archive cannot be written. The alert is the site's, or in a cluster a partition's."""

    claims = (Claim(AlertKind.STORAGE, ("archive",)),)

    def is_open(self, alerts: BridgeAlerts) -> bool:
        latest = alerts.latest(Subject(AlertKind.STORAGE, key=alerts.own_key("archive")))
        return latest is not None and latest.cleared_ns is None

    def judge(self, alerts: BridgeAlerts, site: Site, now_ns: int, problem: str | None) -> None:
        verdict = readings.archive_failure(problem, now_ns)
        AlertRecorder(self.claims, alerts, site, now_ns).judge(
            AlertKind.STORAGE, verdict, alerts.own_key("archive")
        )


class ProcessingCheck(Check):
    """A bridge's step fails, or part of it. This needs nothing of the bridge but its alerts."""

    claims = (Claim(AlertKind.PROCESSING, ()),)

    def judge(
        self, alerts: BridgeAlerts, site: Site, now_ns: int, failures: Sequence[Failure]
    ) -> None:
        """Each part is told when it first fails, even if the alert was answered before that."""
        kind, recorder = AlertKind.PROCESSING, AlertRecorder(self.claims, alerts, site, now_ns)
        latest = recorder.latest(kind)
        if latest and not latest.is_open and latest.cleared_ns is not None:
            latest = None
        told = set(latest.finding.evidence.get("parts", ())) if latest else set()
        parts = told | {failure.part for failure in failures}
        since_ns = min((failure.since_ns for failure in failures), default=now_ns)
        verdict = equipment.processing_fault(list(map(str, failures)), sorted(parts), since_ns)
        if latest is None or isinstance(verdict, Clear):
            recorder.judge(kind, verdict)
        elif parts == told:
            if not recorder.judge(kind, verdict):
                recorder.update(latest, verdict)
        elif not latest.is_open:
            recorder.judge(kind, Clear("Something else has failed."))
            recorder.judge(kind, verdict)
        elif not recorder.rules.in_maintenance(now_ns):
            recorder.save(lifecycle.worsen(latest, verdict, recorder.rules, now_ns))
