"""`spanlife edge` and `spanlife accept-uplink`."""

import sys
from typing import Annotated

import typer

from spanlife.service.cli.options import (
    DEFAULT_LISTEN,
    BridgeOption,
    DataOption,
    DetailOption,
    FolderOption,
    ListenOption,
    SiteArgument,
    WhoOption,
    WhyOption,
    actor,
    open_ledger,
)


def register(app: typer.Typer) -> None:
    app.command()(edge)
    app.command()(accept_uplink)


def edge(
    site: SiteArgument,
    data: FolderOption,
    listen: ListenOption = DEFAULT_LISTEN,
    broker_port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the built-in broker, if there is no other.")
    ] = 1883,
) -> None:
    """Count on site, and send the counted record to the centre over a thin link."""
    # Numba loads SciPy's BLAS if it can, which takes 15 MB and serves no kernel here.
    sys.modules.setdefault("scipy.linalg.cython_blas", None)  # type: ignore[arg-type]
    from spanlife.service import serve
    from spanlife.service.edge import edge_service
    from spanlife.service.site_file import load_site

    serve.log_to_stderr()
    serve.hold_back_reloads()
    loaded = load_site(site)
    listener = serve.listen_on(listen)
    service = edge_service(loaded, data, broker_port, site)
    with serve.serving(service, listener):
        service.run()


def accept_uplink(
    site: SiteArgument,
    data: DataOption,
    bridge: BridgeOption,
    detail: DetailOption,
    why: WhyOption,
    who: WhoOption = None,
) -> None:
    """Count what is held from an edge device, although it was recorded with other settings."""
    from spanlife.edge.centre import admission

    if not why.strip():
        raise ValueError("--why needs a reason, for the audit log")
    with open_ledger(site, data) as ledger:
        before = ledger.total(bridge, detail).damage
        with ledger.writing(importing=True) as transaction:
            samples = admission.accept(transaction.bridge(bridge), detail, actor(who), why)
        after = ledger.total(bridge, detail).damage
    print(
        f"Accepted {samples:,} samples. The measured damage is {after:.6g}, and was {before:.6g}."
    )
