"""The workers that fill the archive, and that count from it what is asked for."""

import time
from collections.abc import Iterator
from contextlib import suppress

from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations.readings import upkeep
from spanlife.service.workers.loop import SiteWorker
from spanlife.store.errors import StoreDamaged

_LOOK_S, _ARCHIVE_EVERY_S = 1.0, 10.0
_JOB_S = 0.1
_FAREWELL_S = 20.0
_LEFT_TO_OTHERS_S = 3.0


class Archiver(SiteWorker):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__("the archive", ledger, _FAREWELL_S)

    def turn_on(self, site: Site) -> float:
        upkeep.archive(self._ledger)
        return _ARCHIVE_EVERY_S

    def metrics(self) -> Iterator[Metric]:
        with self._ledger.reading() as store:
            size_bytes = store.archive.size_bytes()
        yield Metric("archive_bytes", "Size of the archive of raw readings.", size_bytes)


class Recounter(SiteWorker):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__("counting from the archive", ledger, _FAREWELL_S)
        self._left_ns: dict[tuple[str, int], int] = {}
        """Of each job, by its bridge and id, after this worker's last turn."""
        self._busy_until_s: dict[str, float] = {}

    def turn_on(self, site: Site) -> float:
        began_s = time.monotonic()
        # Two that work on one job get no more done, and live data waits for both.
        for job, left_ns in self._jobs_left_ns().items() if self._left_ns else ():
            if left_ns < self._left_ns.get(job, 0):
                self._busy_until_s[job[0]] = began_s + _LEFT_TO_OTHERS_S
        busy = [bridge for bridge, until_s in self._busy_until_s.items() if until_s > began_s]
        is_left = upkeep.work_on_jobs(self._ledger, _JOB_S, busy)
        self._left_ns = self._jobs_left_ns() if is_left or busy else {}
        # It rests as long as it has worked, which leaves live data the rest of the time.
        return min(time.monotonic() - began_s, _LOOK_S) if is_left else _LOOK_S

    def _jobs_left_ns(self) -> dict[tuple[str, int], int]:
        left_ns: dict[tuple[str, int], int] = {}
        with self._ledger.reading() as store:
            for bridge in store.rebuilds.bridges():
                with suppress(StoreDamaged):  # Working on that bridge reports it.
                    jobs = store.bridge(bridge).rebuilds.all()
                    left_ns |= {(bridge, job.id): job.left_ns for job in jobs}
        return left_ns
