"""The commands by job, in the order in which `--help` and the manual list them."""

import re
from collections.abc import Iterable
from typing import Any

import typer
from typer.core import TyperGroup

JOBS = {
    "Start here": ("demo", "example", "init", "check"),
    "Work on one file, with no ledger": ("assess", "compare", "life", "curves", "method"),
    "Count a site's readings": ("import", "run", "edge", "replay", "doctor"),
    "Read the results": (
        *("outlook", "doubts", "alerts", "what-if", "compare-detail", "crack", "export"),
    ),
    "Inspect, plan and report": ("inspect", "plan", "report", "reports", "register"),
    "Mend a mistake": ("correct", "recount", "rejected", "accept-uplink", "audit"),
    "Weigh traffic": ("vehicles", "cross", "calibrate", "weigh", "traffic", "permit"),
    "Look after the data": ("backup", "restore", "verify", "rebuild-influx", "token"),
    "Run a cluster": ("cluster", "worker", "serve"),
}


def summary(help_text: str | None) -> str:
    """The first sentence, on one line."""
    return re.split(r"(?<=\.) ", " ".join((help_text or "").split()))[0]


class _WholeSummaries(TyperGroup):
    """Typer would cut a long summary off. Its types differ between versions, hence `Any`."""

    def sections(self) -> Iterable[tuple[str, Iterable[str]]]:
        return [("Commands", self.commands)]

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in self.sections():
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), summary(self.commands[name].help)) for name in names]
                )


class ByJob(_WholeSummaries):
    def sections(self) -> Iterable[tuple[str, Iterable[str]]]:
        return JOBS.items()


def command_group(help_text: str) -> typer.Typer:
    """For a command that has sub-commands."""
    return typer.Typer(cls=_WholeSummaries, help=help_text, no_args_is_help=True)
