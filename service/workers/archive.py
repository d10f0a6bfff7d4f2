"""The workers that fill the archive, and that count from it what is asked for."""

import time
from collections.abc import Iterator

from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.operations.readings import upkeep
from spanlife.service.workers.loop import SiteWorker

_LOOK_S, _ARCHIVE_EVERY_S = 1.0, 10.0
_JOB_S = 0.1
_FAREWELL_S = 20.0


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

    def turn_on(self, site: Site) -> float:
        began_s = time.monotonic()
        is_left = upkeep.work_on_jobs(self._ledger, _JOB_S)
        # It rests as long as it has worked, which leaves live data the rest of the time.
        return min(time.monotonic() - began_s, _LOOK_S) if is_left else _LOOK_S
