"""An owner's commands: the register, the inspection plan and reports."""

import typer

from spanlife.service.cli.commands.portfolio import asset_register, plan, report


def register(app: typer.Typer) -> None:
    for module in (asset_register, plan, report):
        module.register(app)
