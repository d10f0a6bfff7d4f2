"""`spanlife worker`, `spanlife serve` and `spanlife cluster demo`."""

import re
import socket
from typing import Annotated

import typer

from spanlife.service.cli.options import (
    DEFAULT_LISTEN,
    ListenOption,
    SiteArgument,
)
from spanlife.service.opening import require_cluster_extra


def worker(
    site: SiteArgument,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve /healthz and /metrics.")
    ] = "127.0.0.1:8751",
    name: Annotated[
        str | None,
        typer.Option(help="Its name on the Service page. Default: the host and the port."),
    ] = None,
    slot: Annotated[
        str | None,
        typer.Option(
            metavar="I/N",
            help="It is worker I of N, which makes the load even. A wrong slot costs only balance.",
        ),
    ] = None,
) -> None:
    """Count a share of a cluster's bridges. RabbitMQ gives each worker its partitions."""
    require_cluster_extra()
    from spanlife.api.app import create_probe_app
    from spanlife.service import serve as serving
    from spanlife.service.cluster.worker import ClusterWorker

    serving.log_to_stderr()
    serving.hold_back_reloads()
    place, listener = _slot(slot), serving.listen_on(listen)
    member = ClusterWorker(
        site, name or f"{socket.gethostname()}:{listener.getsockname()[1]}", place
    )
    with serving.serving(
        member,
        listener,
        lambda _, local: create_probe_app(member.ledger, member.status, on_loopback=local),
        "Health and metrics",
    ):
        member.run()


def serve(site: SiteArgument, listen: ListenOption = DEFAULT_LISTEN) -> None:
    """Serve the dashboard and the API for a whole cluster. Any number may run."""
    require_cluster_extra()
    from spanlife.service import serve as serving
    from spanlife.service.cluster.dashboard import ClusterDashboard

    serving.log_to_stderr()
    serving.hold_back_reloads()
    listener = serving.listen_on(listen)
    with (member := ClusterDashboard(site)).serving(listener):
        member.run()


def demo(listen: ListenOption = DEFAULT_LISTEN) -> None:
    """Start RabbitMQ, PostgreSQL and two workers on loopback, with simulated bridges."""
    require_cluster_extra()
    from spanlife.service.cluster.local.demo import run_demo

    run_demo(listen)


def _slot(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise ValueError(
            f"--slot takes I/N, such as 1/4 for the first of four workers, not {text!r}"
        )
    return int(found[1]), int(found[2])
