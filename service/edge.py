"""`spanlife edge`: the service on site, with a worker that keeps the uplink to the centre."""

from pathlib import Path

from spanlife.edge.device import disk_budget
from spanlife.service.run import Service
from spanlife.service.site_file import SiteFile
from spanlife.service.workers.uplink import UplinkWorker

COMMIT_INTERVAL_S = 2.0
"""Eight times the centre's, which spares flash memory and holds an overload back little."""


def for_device(site: SiteFile) -> SiteFile:
    """The site with the storage settings of a small computer, where the file leaves them open."""
    storage = site.storage
    changes = {}
    if "commit_interval_s" not in storage.model_fields_set:
        changes["commit_interval_s"] = COMMIT_INTERVAL_S
    if site.uplink and site.uplink.disk_mb:
        changes["spool_mb"] = min(storage.spool_mb, disk_budget.SPOOL_SHARE * site.uplink.disk_mb)
    return site.model_copy(update={"storage": storage.model_copy(update=changes)})


def edge_service(
    site: SiteFile, folder: Path, broker_port: int, site_path: Path | None = None
) -> Service:
    if (settings := site.uplink) is None:
        raise ValueError(
            'the site file has no [uplink]: add one with url = "mqtts://HOST:8883", the centre\'s '
            "broker, or use `spanlife run`"
        )
    return Service(
        site,
        folder,
        broker_port=broker_port,
        uplink=lambda ledger: UplinkWorker(ledger, settings),
        site_path=site_path,
        adapt=for_device,
    )
