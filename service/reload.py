"""Requests to reload the site file, which any thread may make and the run loop answers."""

import logging
from concurrent.futures import Future
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from spanlife.operations.reloading import Reloaded
from spanlife.service.site_file import SiteFile, load_site
from spanlife.store.errors import StoreError, StoreUnavailable

log = logging.getLogger(__name__)

STOPPING = "the service is stopping"
_NEED_RESTART = ("mqtt", "http", "uplink", "cluster")


class Request(NamedTuple):
    who: str
    answer: Future[Reloaded]

    def grant(self, reloaded: Reloaded) -> None:
        level = logging.WARNING if reloaded.needs_restart or reloaded.problems else logging.INFO
        log.log(level, "The site file is reloaded. %s", reloaded)
        self.answer.set_result(reloaded)

    def refuse(self, error: Exception) -> None:
        trace = None if isinstance(error, ValueError | StoreError) else error
        log.error("The reload is refused, and nothing has changed: %s", error, exc_info=trace)
        self.answer.set_exception(error)


class Requests:
    def __init__(self) -> None:
        self._queue: SimpleQueue[Request] = SimpleQueue()
        self._closed_by: Exception | None = None

    def add(self, who: str) -> Future[Reloaded]:
        """Safe in a signal handler."""
        self._queue.put(request := Request(who, Future()))
        if self._closed_by:
            self.refuse_all(self._closed_by)
        return request.answer

    def next(self) -> Request | None:
        try:
            return self._queue.get_nowait()
        except Empty:
            return None

    def refuse_all(self, error: Exception) -> None:
        while request := self.next():
            request.refuse(error)

    def close(self) -> None:
        """Refuse those that wait, and any later one."""
        self._closed_by = StoreUnavailable(STOPPING)
        self.refuse_all(self._closed_by)


def read_again(path: Path) -> SiteFile:
    """A file that cannot be read raises ValueError, as one with a mistake does."""
    try:
        return load_site(path)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def without_restart(edited: SiteFile, running: SiteFile) -> tuple[SiteFile, list[str]]:
    """The edited site with the tables that only a start reads put back, and which those were."""
    # A cluster's processes keep the spool's files open in the archive.
    names = (*_NEED_RESTART, "archive") if running.cluster else _NEED_RESTART
    kept = {name: getattr(running, name) for name in names}
    differing = [name for name, table in kept.items() if getattr(edited, name) != table]
    return edited.model_copy(update=kept), differing
