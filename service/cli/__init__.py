"""The `spanlife` command. Bad input, raised as ValueError or OSError, ends in exit status 2."""

import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from spanlife.core.compiling import announce_compiling
from spanlife.service.cli import commands
from spanlife.service.cli.jobs import ByJob
from spanlife.store.errors import StoreError


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=ByJob,
        help="Fatigue life of bridge details, counted from strain gauges.",
        epilog="`spanlife COMMAND --help` gives a command's arguments and flags.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_before_any_command)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # Before NumPy loads: nothing here needs BLAS threads, and idle ones spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    announce_compiling()
    try:
        build_app()(prog_name="spanlife")
    except (ValueError, OSError, StoreError) as error:
        _fail(_cause(error))
    except RuntimeError as error:
        if "cannot cache function" not in str(error):
            raise
        _fail(
            "there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a folder that this "
            "user can write"
        )


def _print_version(asked: bool) -> None:
    if asked:
        from spanlife.core.status import version

        print(f"spanlife {version()}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    """Typer takes the program's own flags from this function."""


def _fail(cause: str) -> None:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(2)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, StoreError):
        return f"the ledger cannot be used: {error}"
    return str(error)
