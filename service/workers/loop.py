"""The one loop of the threads that run beside counting. Whatever befalls one, counting goes on."""

import logging
import threading
from collections.abc import Iterable

from spanlife.core.errors import UnknownError
from spanlife.core.status import Metric
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.store.errors import SiteChanged, StoreUnavailable, TakenOver

log = logging.getLogger(__name__)

_AFTER_FAILURE_S = 1.0


class Worker:
    """A thread that repeats `turn`, and outlives any failure of it."""

    def __init__(self, name: str, farewell_s: float = 0.5) -> None:
        """`stop` waits no longer than `farewell_s`. What is left undone stays in the ledger."""
        self.stopping = threading.Event()
        self._farewell_s = farewell_s
        self._woken, self._is_failing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def turn(self) -> float:
        """Do one piece of work, and return the seconds to wait before the next."""
        raise NotImplementedError

    def farewell(self) -> None:
        """Runs on the worker's thread, after its last turn."""

    def metrics(self) -> Iterable[Metric]:
        return ()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(self._farewell_s)

    def wake(self) -> None:
        self._woken.set()

    def try_turn(self) -> float:
        """Take a turn, and return the seconds to wait. The first of a run of failures is logged."""
        try:
            wait_s, self._is_failing = self.turn(), False
        except (SiteChanged, TakenOver):
            return _AFTER_FAILURE_S  # In a cluster, both are in the day's work.
        except Exception as error:
            if not self._is_failing and not self.stopping.is_set():
                trace = None if isinstance(error, StoreUnavailable) else error
                text = "%s failed, and will go on trying: %s"
                log.error(text, self._thread.name, error, exc_info=trace)
            wait_s, self._is_failing = _AFTER_FAILURE_S, True
        return wait_s

    def _run(self) -> None:
        while not self.stopping.is_set():
            self._woken.wait(self.try_turn())
            self._woken.clear()
        self.farewell()


class SiteWorker(Worker):
    """Each turn reads by one site. A turn that a reload has overtaken is taken again."""

    def __init__(self, name: str, ledger: Ledger, farewell_s: float = 0.5) -> None:
        super().__init__(name, farewell_s)
        self._ledger = ledger

    def turn(self) -> float:
        with self._ledger.pinned() as site:
            try:
                return self.turn_on(site)
            except UnknownError:
                # A transaction has the newest site, which may lack a bridge of this one.
                if not self._ledger.is_outdated:
                    raise
                return 0.0

    def turn_on(self, site: Site) -> float:
        raise NotImplementedError
