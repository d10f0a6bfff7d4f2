"""`spanlife edge` and `spanlife accept-uplink`."""

import sys

import typer

from spanlife.service.cli.options import (
    DEFAULT_LISTEN,
    BridgeOption,
    BrokerPortOption,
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
    broker_port: BrokerPortOption = 1883,
) -> None:
    """Count at the bridge, and send the result to a centre. It needs only a thin link."""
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
    """Count data that is held back from an edge device.

    It is held because it was recorded with other settings than the centre's.
    """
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
