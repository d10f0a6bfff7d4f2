"""A cluster's commands: `worker`, `serve` and those under `cluster`."""

import typer

from spanlife.service.cli.commands.cluster import processes, setting_up
from spanlife.service.cli.jobs import command_group


def register(app: typer.Typer) -> None:
    app.command()(processes.worker)
    app.command()(processes.serve)
    group = command_group("Set up a fleet on RabbitMQ and PostgreSQL.")
    for command in (setting_up.init, setting_up.logins, setting_up.migrate, processes.demo):
        group.command()(command)
    app.add_typer(group, name="cluster")
