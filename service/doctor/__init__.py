"""What `spanlife doctor` finds, and the order in which it looks."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from spanlife.service.doctor import archive, broker, influx, ledger, machine, receivers
from spanlife.service.doctor.result import Finding, warning
from spanlife.service.edge import for_device
from spanlife.service.site_file import SiteFile


def examine(
    site: SiteFile, folder: Path | None, now_ns: int, *, send_test: bool
) -> Iterator[Finding]:
    """Changes nothing in the ledger or the database, and takes no message from a broker.

    A cluster has no folder.
    """
    remote = list(broker.brokers(site, now_ns)) if folder else []
    if site.influxdb:
        remote.append(influx.database(site.influxdb))
    remote += [receivers.receiver(site, name, now_ns, send_test) for name in site.receivers]

    if site.mqtt is None and folder:
        yield warning(
            "broker",
            "the built-in broker is used, and it loses what arrives while the service is down",
            "Run Mosquitto, and name it in [mqtt].",
        )
    # Side by side, since each dead host costs a timeout.
    with ThreadPoolExecutor(16) as pool:
        for findings in pool.map(list[Finding], remote):
            yield from findings
    if not site.receivers and site.uplink is None:
        yield warning(
            "receivers",
            "there are none, so alerts appear on the dashboard only",
            "Add a [receivers.NAME] table with a url.",
        )
    yield machine.clock()
    if folder is None:
        from spanlife.service.doctor.cluster import cluster

        yield from cluster(site, now_ns)
        return
    yield from machine.disk(folder, for_device(site).storage.spool_mb)
    yield (sqlite := machine.sqlite())
    if sqlite.status == "failed":
        return
    yield from archive.archive(site, folder)
    # All at once, so that its snapshot is not open while the caller prints.
    yield from list(ledger.ledger(site, folder, now_ns))
