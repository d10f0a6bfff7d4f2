"""The `spanlife` command. Bad input, raised as ValueError or OSError, ends in exit status 2."""

import importlib
import os
import pkgutil
import sys

import typer

from spanlife.service.cli import commands
from spanlife.store.errors import StoreError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Fatigue life of bridge details, counted from strain gauges.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # Before NumPy loads: nothing here needs BLAS threads, and idle ones spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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


def _fail(cause: str) -> None:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(2)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, StoreError):
        return f"the ledger cannot be used: {error}"
    return str(error)
