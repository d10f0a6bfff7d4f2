"""`spanlife demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from spanlife.service.cli.options import DEFAULT_LISTEN, ListenOption


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    listen: ListenOption = DEFAULT_LISTEN,
    speed: Annotated[
        float, typer.Option(min=1, max=2000, help="Simulated seconds in each real second.")
    ] = 200,
    past_days: Annotated[
        int, typer.Option(min=0, max=365, help="Earlier days to import in the background.")
    ] = 14,
) -> None:
    """Watch simulated bridges age. It keeps nothing. Stop it with Ctrl-C."""
    from spanlife.service import serve
    from spanlife.service.demo import FastClock, Simulator
    from spanlife.service.demo.site import write_site
    from spanlife.service.run import Service
    from spanlife.service.site_file import load_site

    serve.log_to_stderr()
    listener, clock = serve.listen_on(listen), FastClock(speed)
    with tempfile.TemporaryDirectory(prefix="spanlife-demo-") as folder:
        site, data = write_site(Path(folder)), Path(folder, "data")
        service = Service(
            load_site(site), data, clock, broker_port=0, simulated=True, site_path=site
        )
        with serve.serving(service, listener), Simulator(service, clock, past_days):
            service.run()
