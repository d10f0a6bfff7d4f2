"""What a cluster's worker and its dashboard share: following the site in force, and stopping."""

import logging
import threading
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from spanlife.core.status import Status
from spanlife.operations.reloading import Reloaded
from spanlife.service import reload
from spanlife.service.cluster.cluster import Cluster, settings_of
from spanlife.service.site_file import SiteFile, load_site
from spanlife.store.cluster.storage import COMMAND, Limits
from spanlife.store.errors import StoreError

log = logging.getLogger(__name__)

_LOOK_S = 0.5


class Member:
    """Enter it, then `run` until `stop` is called."""

    status: Status

    def __init__(self, site_path: Path, limits: Limits = COMMAND) -> None:
        self.site_path, self._read_at_ns = site_path, site_path.stat().st_mtime_ns
        self._file = load_site(site_path)
        with ExitStack() as stack:
            self.cluster = stack.enter_context(Cluster(self._file))
            self.cluster.archive.require()
            self.broker_url = ", ".join(map(str, self.cluster.nodes.addresses()))
            self.applied = self.cluster.applied(self._file)
            self.ledger = stack.enter_context(self.cluster.ledger(self.applied, limits))
            self._closing = stack.pop_all()
        self.stopping, self._reloads = threading.Event(), reload.Requests()
        self._database_problem: str | None = None
        self._warn()

    @property
    def site(self) -> SiteFile:
        return self.applied.site

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def stop(self) -> None:
        """Safe in a signal handler."""
        self.stopping.set()

    def ask_for_reload(self, who: str) -> Future[Reloaded]:
        """Safe in a signal handler."""
        return self._reloads.add(who)

    def has_file_in_force(self) -> bool:
        """Raises ValueError if the file has a mistake."""
        return not self.cluster.applied(self._read_file()[0]).warnings()

    def run(self) -> None:
        try:
            while not self.stopping.is_set():
                if request := self._reloads.next():
                    self._answer(request)
                self._look()
                self.stopping.wait(_LOOK_S)
        finally:
            self._reloads.close()

    def _reload(self, who: str) -> Reloaded:
        raise NotImplementedError

    def _turn(self) -> None:
        """The process's own routine work. It is called twice a second."""

    def _follow(self, file: SiteFile) -> None:
        self._file, applied = file, self.cluster.applied(file)
        self.ledger.follow(applied.site, applied.edition)
        self.applied = applied
        self._warn()

    def _read_file(self) -> tuple[SiteFile, list[str]]:
        """The site file as it is now, and the names of its tables whose edit needs a restart."""
        with suppress(OSError):  # Reading it gives the cause.
            self._read_at_ns = self.site_path.stat().st_mtime_ns
        file = reload.read_again(self.site_path)
        # The number of partitions can change without a restart.
        grown = {"partitions": settings_of(file).partitions}
        running = {"cluster": settings_of(self._file).model_copy(update=grown)}
        return reload.without_restart(file, self._file.model_copy(update=running))

    def _answer(self, request: reload.Request) -> None:
        try:
            request.grant(self._reload(request.who))
        except Exception as error:
            request.refuse(error)

    def _look(self) -> None:
        try:
            if self.cluster.edition() != self.applied.edition or self._may_have_caught_up():
                self._follow(self._newest_file())
            self._turn()
        except (StoreError, ValueError) as error:
            if str(error) != self._database_problem:
                log.error("The cluster's database cannot be read: %s", error)
            self._database_problem = str(error)
        else:
            self._database_problem = None

    def _may_have_caught_up(self) -> bool:
        """The applied file may reach this machine later than the database."""
        try:
            is_new = self.site_path.stat().st_mtime_ns != self._read_at_ns
        except OSError:
            return False
        return is_new and bool(self.applied.warnings())

    def _newest_file(self) -> SiteFile:
        try:
            return self._read_file()[0]
        except ValueError as error:
            log.warning("The site file as it was last read stays in use: %s", error)
            return self._file

    def _warn(self) -> None:
        for warning in self.applied.warnings():
            log.warning("%s", warning[0].upper() + warning[1:])
