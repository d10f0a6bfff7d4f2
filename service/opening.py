"""Open a ledger for a command or a notebook, and say what leaves its figures incomplete.

Importing this costs nothing, so a command's module may do so at its top.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from spanlife.store.errors import StoreError

if TYPE_CHECKING:
    from spanlife.ledger.ledger import Ledger
    from spanlife.service.site_file import SiteFile

Warn = Callable[[Iterable[str]], None]

_FAILURES_NAMED = 5
_CATCH_UP_S = 10.0


def open_ledger(
    site: SiteFile, data: Path | None, warn: Warn, *, create: bool = False, catch_up: bool = True
) -> Ledger:
    """It works the same with or without a running service."""
    from spanlife.ledger.ledger import Ledger

    folder = data_folder(site, data)
    ledger = _cluster_ledger(site, warn) if folder is None else Ledger(site, folder, create=create)
    with suppress(StoreError):
        with ledger.reading() as store:
            failures = store.failures.all()
        warn(failure_warnings([one for one in failures if one.bridge in ledger.site.bridges]))
    if catch_up:
        _catch_up(ledger, warn)
    return ledger


def data_folder(site: SiteFile, data: Path | None) -> Path | None:
    """None for a cluster."""
    if site.cluster and data is not None:
        raise ValueError("the site file has a [cluster], which holds the ledger: leave out --data")
    if data is None and not site.cluster:
        raise ValueError("give the ledger's folder with --data DIR")
    if site.cluster:
        require_cluster_extra()
    return data


def require_cluster_extra() -> None:
    if missing := [name for name in ("obstore", "pika", "psycopg") if find_spec(name) is None]:
        raise ValueError(
            f'a cluster needs {", ".join(missing)}: install Spanlife with pip install ".[cluster]"'
        )


def failure_warnings(failures: Sequence[object]) -> list[str]:
    named = [f"figures may be too low, and alerts missing: {one}" for one in failures]
    if (more := len(named) - _FAILURES_NAMED) > 0:
        named[_FAILURES_NAMED:] = [f"`spanlife doctor` lists {more} more failures"]
    return named


def _cluster_ledger(site: SiteFile, warn: Warn) -> Ledger:
    from spanlife.operations.cluster import standing
    from spanlife.service.cluster.cluster import Cluster

    cluster = Cluster(site)
    applied = cluster.applied(site)
    (ledger := cluster.ledger(applied)).storage.on_close = cluster.close
    with ledger.reading() as store:
        stoppage = standing.stoppage(standing.states(store, ledger.site, {}))
    warn([*applied.warnings(), *filter(None, [stoppage])])
    return ledger


def _catch_up(ledger: Ledger, warn: Warn) -> None:
    """With no service, do a little of its background work. Either way, say what is unfinished."""
    from spanlife.operations.alerting import today
    from spanlife.operations.readings import upkeep

    try:
        if not ledger.file.beside_service:
            today.judge_cracks(ledger)
            upkeep.work_on_jobs(ledger, _CATCH_UP_S)
            upkeep.weigh(ledger, _CATCH_UP_S)
            upkeep.archive(ledger)
            today.judge_doubts(ledger)
        warn(upkeep.unfinished(ledger))
    except (ValueError, StoreError) as error:
        warn([str(error)])
