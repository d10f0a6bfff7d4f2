"""commands.md, from the same texts as `--help`.

Defaults, choices and limits come from the functions' signatures, since each version of Typer
keeps them in another place.
"""

import inspect
import re
from collections import Counter
from collections.abc import Iterator
from enum import Enum, EnumType
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from typer.main import get_command
from wording import GENERATED, described, listed, number, one_line, paragraph, table

from spanlife.service.cli import build_app
from spanlife.service.cli.commands.method import methods_app
from spanlife.service.cli.jobs import JOBS, summary

_INTRODUCTION = """
    Every command, by job. `spanlife COMMAND --help` gives the same for one command, and
    `spanlife --version` prints the version. A usage line shows what a command needs. Its other
    flags are optional. A `TIME` is written as `2031-05-01` or `2031-05-01T06:00:00+02:00`, and is
    UTC unless it names a zone or the flag says otherwise. Bad input ends in exit status 2.
"""
_LEAST_SHARED_BY = 4
_FILE_FLAGS = (
    *("--decimal", "--date-order", "--timezone", "--time-column", "--time-unit", "--rate"),
    *("--sheet", "--gauge-column", "--encoding", "--skip-bad-lines"),
)


class Parameter(NamedTuple):
    name: str
    written: str
    meaning: str


_PLAIN_FROM_USAGE = [
    Parameter("--bridge", "--bridge ID", "The bridge."),
    Parameter("--detail", "--detail ID", "The detail."),
]


def blocks() -> Iterator[str]:
    top = get_command(build_app()).commands
    jobs = {
        job: [found for name in names for found in _with_children(f"spanlife {name}", top[name])]
        for job, names in JOBS.items()
    }
    shared = _shared([found for commands in jobs.values() for found in commands])
    yield from ("# Commands", GENERATED, paragraph(_INTRODUCTION))
    yield table(
        ("Job", "Commands"),
        ((job, ", ".join(f"[`{n}`](#spanlife-{n})" for n in names)) for job, names in JOBS.items()),
    )
    yield "## Shared arguments and flags"
    yield paragraph(
        "A command that takes one of these only names it. Where a usage line has `--bridge` or "
        "`--detail`, they name the one to work on."
    )
    yield _table([one for one in shared if one.name not in _FILE_FLAGS])
    yield "### Flags for reading a file"
    yield "They settle what a [logger file](files.md) leaves in doubt. Most files need none."
    yield _table([one for one in shared if one.name in _FILE_FLAGS])
    for job, commands in jobs.items():
        yield f"## {job}"
        for path, command in commands:
            yield f"### {path}"
            yield paragraph(_as_markdown(described(path, command.help)))
            if path == "spanlife method":
                yield from _methods()
            elif not hasattr(command, "commands"):
                yield from _usage_and_flags(path, command, shared)


def _with_children(path: str, command: Any) -> Iterator[tuple[str, Any]]:
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from _with_children(f"{path} {name}", child)


def _shared(commands: list[tuple[str, Any]]) -> list[Parameter]:
    """Of each name, only the commonest meaning, so that the name alone identifies it."""
    uses = Counter(_parameter(path, c, one) for path, c in commands for one in c.params)
    by_name: dict[str, Parameter] = {}
    for parameter, count in uses.most_common():
        if count >= _LEAST_SHARED_BY and parameter not in _PLAIN_FROM_USAGE:
            by_name.setdefault(parameter.name, parameter)
    return sorted(by_name.values(), key=lambda one: (one.name.startswith("-"), one.name))


def _usage_and_flags(path: str, command: Any, shared: list[Parameter]) -> Iterator[str]:
    usage, own, named = [path], [], []
    for one in command.params:
        parameter = _parameter(path, command, one)
        # Only a cluster does without --data.
        if is_needed := one.required or (parameter in shared and parameter.name == "--data"):
            usage.append(parameter.written)
        elif one.param_type_name == "argument":
            usage.append(f"[{parameter.written}]")
        if parameter not in shared + _PLAIN_FROM_USAGE:
            own.append(parameter)
        elif not is_needed:
            named.append(parameter.name)
    yield f"    {' '.join(usage)}"
    if own:
        yield _table(own)
    if set(_FILE_FLAGS) <= set(named):
        also = [f"`{name}`" for name in named if name not in _FILE_FLAGS]
        also.append("the [flags for reading a file](#flags-for-reading-a-file)")
    else:
        also = [f"`{name}`" for name in named]
    if also:
        yield paragraph(f"Also takes {listed(also, 'and')}.")


def _parameter(path: str, command: Any, one: Any) -> Parameter:
    kind, info = get_args(get_type_hints(command.callback, include_extras=True)[one.name])
    kind = next((part for part in get_args(kind) if type(None) in get_args(kind)), kind)
    default = inspect.signature(command.callback).parameters[one.name].default
    if one.param_type_name == "argument":
        name = written = info.metavar or one.name.upper() + "..." * (get_origin(kind) is list)
    else:
        name = one.opts[0]
        value = info.metavar or {bool: "", int: "N", float: "N"}.get(kind, one.name.upper())
        written = f"{', '.join(one.opts)} {value}".strip()
    facts = [_as_markdown(described(f"{path} {name}", info.help))]
    if isinstance(kind, EnumType) and not info.metavar:
        facts.append(f"One of {listed([f'`{choice.value}`' for choice in kind])}.")
    if info.max is not None and info.max < 2**53:
        facts.append(f"From {number(info.min)} to {number(info.max)}.")
    elif info.min is not None:
        facts.append(f"At least {number(info.min)}.")
    if getattr(one, "multiple", False) and not re.search("[Rr]epeat", info.help):
        facts.append("May be repeated.")
    if default and isinstance(default, str | Enum | Path):
        facts.append(f"Default: `{default}`.")
    elif type(default) in (int, float):
        facts.append(f"Default: {number(default)}.")
    return Parameter(name, written, " ".join(facts))


def _methods() -> Iterator[str]:
    yield "    spanlife method NAME"
    yield paragraph(
        "[Methods](methods.md) explains them, and "
        "`spanlife method NAME --help` gives its defaults. Stresses in flags are in MPa. Each also "
        "takes `--json`, and one that reads a `TABLE` takes `--unit`, `--decimal` and `--sheet`."
    )
    rows = []
    for name, method in get_command(methods_app()).commands.items():
        takes = [
            "TABLE" if one.param_type_name == "argument" else one.opts[0]
            for one in method.params
            if one.name not in ("as_json", "unit", "decimal", "sheet")
        ]
        text = described(f"spanlife method {name}", summary(method.help))
        rows.append((f"`{name}`", text, " ".join(f"`{one}`" for one in takes)))
    yield table(("Name", "Gives", "Takes"), rows)


def _table(parameters: list[Parameter]) -> str:
    return table(
        ("Argument or flag", "Meaning"), ((f"`{p.written}`", p.meaning) for p in parameters)
    )


def _as_markdown(text: str) -> str:
    """Flags, tables and keys are bare in `--help`. What is in backticks already stays as it is."""
    code = r"`[^`]*`|(--[a-z][a-z-]*|\[[a-z]+\]|\b[a-z]+_[a-z_]+(?:=[\d.]*\d)?)"
    return re.sub(code, lambda found: f"`{found[1]}`" if found[1] else found[0], one_line(text))
