"""The flags and the progress bar that the commands on logger files share."""

import atexit
import gc
import inspect
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from spanlife.ingest.files.options import ReadOptions

_QUIET_S = 0.5


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Decimal = Annotated[
    str | None,
    _option(
        "--decimal",
        "point|comma",
        "The decimal mark of numbers such as 1,234, when no cell near the top shows it.",
    ),
]
Sheet = Annotated[
    str | None, _option("--sheet", "NAME", "One of a file's sheets, groups or variables.")
]
_READING = {
    "rate_hz": Annotated[
        float | None,
        _option(
            "--rate",
            "HZ",
            "Samples a second, for a file with no times. With no rate at all, assess flags "
            "spikes and shifts but counts them.",
        ),
    ],
    "timezone": Annotated[
        str | None,
        _option("--timezone", "ZONE", "The zone of the logger's clock: Europe/Oslo or +01:00."),
    ],
    "time_column": Annotated[
        str | None,
        _option(
            "--time-column",
            "NAME",
            "The column of times, by name or position from 1. With none, rows are evenly spaced.",
        ),
    ],
    "time_unit": Annotated[
        str | None,
        _option(
            "--time-unit",
            "UNIT",
            "Of times written as numbers: ns, us, ms, s, min, h or d. A spreadsheet's serial "
            "dates are d. Default: s.",
        ),
    ],
    "date_order": Annotated[
        str | None,
        _option(
            "--date-order",
            "dmy|mdy|ymd",
            "The order of dates such as 03/04/2024, when no day in the file is past the 12th.",
        ),
    ],
    "decimal": Decimal,
    "sheet": Sheet,
    "skip_bad_lines": Annotated[
        bool,
        typer.Option(
            "--skip-bad-lines", help="Leave out lines that cannot be read, and say how many."
        ),
    ],
    "gauge_column": Annotated[
        str | None,
        _option(
            "--gauge-column", "NAME", "The column that says which gauge a row belongs to, or none."
        ),
    ],
    "encoding": Annotated[
        str | None,
        _option(
            "--encoding",
            "NAME",
            "Of text whose names come out garbled: gbk, cp932, cp1251 and so on.",
        ),
    ],
}
"""By the field of `ReadOptions` that each sets."""
Mapping = Annotated[
    list[str] | None,
    _option("--map", "COLUMN=GAUGE", "A column, by name or position from 1, and its gauge."),
]
Unit = Annotated[
    str | None,
    _option(
        "--unit",
        "UNIT",
        "microstrain, strain, MPa, ksi and others. It serves the columns that state no "
        "unit. If all state one, it overrules them with a warning. Default: the header's.",
    ),
]
NoScreening = Annotated[
    bool, typer.Option("--no-screening", help="Count gauge faults as if they were loads.")
]
FileUnit = Annotated[
    str | None, _option("--unit", "UNIT", "The file's unit. Default: its header's, or the gauge's.")
]
Start = Annotated[
    str | None, _option("--start", "TIME", "The first row's time, for a file with no dates.")
]


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that say how to read a file, as its argument `options`."""
    signature = inspect.signature(command)
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=getattr(ReadOptions, name),
            annotation=kind,
        )
        for name, kind in _READING.items()
    ]

    @wraps(command)
    def with_flags(**given: Any) -> None:
        options = ReadOptions(**{name: given.pop(name) for name in _READING})
        command(**given, options=options)

    # Typer finds a command's flags in these two.
    own = [one for one in signature.parameters.values() if one.name != "options"]
    with_flags.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in (*own, *flags)}
    return with_flags


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Takes the share done. The bar shows on a terminal, once the work proves to be long."""
    began_s = time.monotonic()
    bars: list[Any] = []
    with ExitStack() as stack:

        def update(share: float) -> None:
            if not bars and sys.stderr.isatty() and time.monotonic() - began_s > _QUIET_S:
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bars.extend((bar, bar.add_task(escape(label), total=1)))
            if bars:
                bars[0].update(bars[1], completed=share)

        yield update


def start_lightly() -> None:
    """Call before the heavy imports, during which collecting garbage finds none."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
