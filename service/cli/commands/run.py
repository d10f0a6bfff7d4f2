"""`spanlife run` and `spanlife check`."""

from typing import Annotated

import typer

from spanlife.service.cli.options import (
    DEFAULT_LISTEN,
    BrokerPortOption,
    FolderOption,
    ListenOption,
    SiteArgument,
)


def register(app: typer.Typer) -> None:
    app.command()(check)
    app.command()(run)


def check(site: SiteArgument) -> None:
    """Check a site file, and name each mistake."""
    from spanlife.alerts.notify import senders
    from spanlife.operations import pictures
    from spanlife.service.site_file import load_site

    loaded = load_site(site)
    for name, receiver in loaded.receivers.items():
        try:
            senders.check(receiver)
        except ValueError as error:
            # A secret kept elsewhere may be readable by the service alone.
            if all(part.kind == "text" for part in (receiver.url, receiver.secret) if part):
                raise ValueError(f"{site}: receivers.{name}: {error}") from None
            print(f"note: receivers.{name}: {error}")
    for key, cause in pictures.problems(loaded).items():
        print(f"note: {key}: {cause}")
    bridges = loaded.bridges
    for bridge, settings in bridges.items():
        if not settings.details:
            print(f"note: bridges.{bridge} has no details, so nothing is counted on it")
        for warning in settings.statistic_warnings(settings.gauges):
            print(f"note: bridges.{bridge}: {warning}")
        for name, detail in settings.details.items():
            for warning in detail.curve_warnings(loaded.custom_curves):
                print(f"note: bridges.{bridge}.details.{name}: {warning}")
    gauges = sum(len(bridge.gauges) for bridge in bridges.values())
    details = sum(len(bridge.details) for bridge in bridges.values())
    print(f"The site file is valid. Bridges: {len(bridges)}, gauges: {gauges}, details: {details}.")


def run(
    site: SiteArgument,
    data: FolderOption,
    listen: ListenOption = DEFAULT_LISTEN,
    bridges: Annotated[
        str | None,
        typer.Option(
            metavar="ID,ID,...",
            help="Count only these bridges, and leave the rest to other services.",
        ),
    ] = None,
    broker_port: BrokerPortOption = 1883,
) -> None:
    """Count live strain, serve the dashboard and send alerts. The strain comes over MQTT."""
    from spanlife.service import serve
    from spanlife.service.run import Service
    from spanlife.service.site_file import load_site

    serve.log_to_stderr()
    serve.hold_back_reloads()
    loaded = load_site(site)
    chosen = None if bridges is None else [name.strip() for name in bridges.split(",")]
    listener = serve.listen_on(listen)
    service = Service(loaded, data, broker_port=broker_port, bridges=chosen, site_path=site)
    with serve.serving(service, listener):
        service.run()
