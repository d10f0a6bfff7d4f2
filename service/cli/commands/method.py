"""`spanlife method`: the papers' methods. Each one's options are its function's parameters."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from spanlife.service.cli import file_options, output
from spanlife.service.cli.options import JsonOption

_FIXED_UNITS = {"kn": "kN", "m": "m"}


def register(app: typer.Typer) -> None:
    passed_on = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command("method", context_settings=passed_on, add_help_option=False)(method)


def method(context: typer.Context) -> None:
    """Run one of the papers' or codes' methods. Alone, it lists them."""
    methods_app()(context.args or ["--help"], prog_name="spanlife method")


def methods_app() -> typer.Typer:
    """Built only on demand, since the methods need NumPy and SciPy."""
    from spanlife.damage.methods.registry import METHODS

    methods = typer.Typer(
        help="The methods of the papers and codes. Stresses in options are in MPa.",
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, function in METHODS.items():
        summary = (function.__doc__ or "").splitlines()[0]
        methods.command(name, short_help=summary)(_command(function))
    return methods


def _command(function: Callable[..., Any]) -> Callable[..., None]:
    from numpy.typing import ArrayLike

    parameters = inspect.signature(function).parameters.values()
    columns = [p for p in parameters if p.annotation in (ArrayLike, ArrayLike | None)]

    def run(as_json: bool, **given: Any) -> None:
        if columns:
            reading = [given.pop(key) for key in ("table", "unit", "decimal", "sheet")]
            given |= _read(columns, *reading)
        _show(_result(function, given), as_json)

    signature = [_option(p) for p in parameters if p not in columns]
    if columns:
        names = ", ".join(_heading(p.name) + _remark(p) for p in columns)
        table = Annotated[Path, typer.Argument(help=f"Columns: {names}.")]
        unit = Annotated[str | None, typer.Option(help="Of the table's stresses. Default: MPa.")]
        signature += [
            _keyword("table", table),
            _keyword("unit", unit, None),
            _keyword("decimal", file_options.Decimal, None),
            _keyword("sheet", file_options.Sheet, None),
        ]
    signature.append(_keyword("as_json", JsonOption, False))
    vars(run).update(__signature__=inspect.Signature(signature))
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in signature}
    run.__doc__ = function.__doc__
    return run


def _keyword(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> Any:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)


def _option(parameter: inspect.Parameter) -> Any:
    annotation = Annotated[parameter.annotation, typer.Option()]  # type: ignore[name-defined]
    return _keyword(parameter.name, annotation, parameter.default)


def _heading(parameter_name: str) -> str:
    return parameter_name.partition("_")[0]


def _remark(parameter: inspect.Parameter) -> str:
    if parameter.default is None:
        return " (optional)"
    unit = _FIXED_UNITS.get(parameter.name.partition("_")[2])
    return f" ({unit})" if unit else ""


def _read(
    columns: list[inspect.Parameter],
    path: Path,
    unit: str | None,
    decimal: str | None,
    sheet: str | None,
) -> dict[str, Any]:
    from spanlife.service.cli.tables.columns import NamedColumns
    from spanlife.service.cli.tables.histogram import read_histogram

    table, values = NamedColumns(path, unit, decimal=decimal, sheet=sheet), {}
    if {"range_mpa", "count"} <= {parameter.name for parameter in columns}:
        values["range_mpa"], values["count"], days = read_histogram(table)
        if days:
            table.note("The counts were used as they are, whatever period they are for.")
    for parameter in (one for one in columns if one.name not in values):
        name, _, suffix = parameter.name.partition("_")
        if parameter.default is None and not table.find(name):
            # Run-outs under another heading would silently count as failures.
            if len(table.table.names) >= len(columns):
                table.note(f"There is no column {name!r}; the other columns are not used.")
        elif suffix == "mpa":
            values[parameter.name] = table.stresses_mpa(name)
        elif suffix:
            values[parameter.name] = table.in_unit(name, _FIXED_UNITS[suffix])
        else:
            values[parameter.name] = table.numbers(name)
    output.warn(table.warnings)
    return values


def _result(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    try:
        result: dict[str, Any] = function(**given)._asdict()
    except (OverflowError, ZeroDivisionError):
        raise ValueError("an input is too large or too small to compute with") from None
    if any(isinstance(value, float) and math.isnan(value) for value in result.values()):
        raise ValueError("an input is too large or too small to compute with")
    return result


def _show(result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        output.print_json(result)
        return
    notes = result.pop("notes")
    output.print_table([item for item in result.items() if item[1] is not None], text_columns=2)
    for note in notes:
        output.print_wrapped("Note", note)
