"""`spanlife export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, cast

import typer

from spanlife.core.times import parse_time
from spanlife.service.cli import output
from spanlife.service.cli.options import (
    DataOption,
    EndOption,
    OnlyBridgeOption,
    OnlyDetailOption,
    SiteArgument,
    StartOption,
    open_ledger,
)


class What(StrEnum):
    CYCLES = "cycles"
    SPECTRUM = "spectrum"
    HISTORY = "history"
    READINGS = "readings"


class Step(StrEnum):
    MINUTE = "minute"
    HOUR = "hour"
    DAY = "day"


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    site: SiteArgument,
    data: DataOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .csv or .parquet.")],
    what: Annotated[What, typer.Option(help="The table to write.")] = What.CYCLES,
    bridge: OnlyBridgeOption = None,
    detail: OnlyDetailOption = None,
    gauge: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Only this gauge's readings. Default: all."),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    step: Annotated[Step, typer.Option(help="The step of the history.")] = Step.HOUR,
) -> None:
    """Write cycles, spectra, history or raw readings as CSV or Parquet."""
    from spanlife.core.errors import require_known
    from spanlife.monitor.record.policy import END_OF_TIME_NS
    from spanlife.operations import export as tables
    from spanlife.operations.readings.export import readings
    from spanlife.service.cli.table_output import TableFile

    period_ns = parse_time(start) if start else 0, parse_time(end) if end else END_OF_TIME_NS
    if period_ns[1] <= period_ns[0]:
        raise ValueError("--end must lie after --start")
    with open_ledger(site, data) as ledger:
        bridges = {bridge: ledger.site.bridge(bridge)} if bridge else ledger.site.bridges
        names = [(b, name) for b, settings in bridges.items() for name in settings.details]
        if detail:
            require_known("detail", detail, {name for _, name in names})
        if gauge and what is not What.READINGS:
            raise ValueError("--gauge goes with --what readings")
        for name in gauge or ():
            require_known(
                "gauge", name, {one for table in bridges.values() for one in table.gauges}
            )
        inferred = [
            n for b, n in names if bridges[b].details[n].is_inferred and detail in (None, n)
        ]
        if inferred and what is not What.READINGS:
            output.warn([f"These are inferred, and have no gauge: {', '.join(inferred)}."])
        with TableFile(out) as file:
            for bridge_id, table in bridges.items() if what is What.READINGS else ():
                used = [d.gauges for d in ledger.details(bridge_id) if d.id == detail]
                wanted = [g for g in table.gauges if g in (gauge or table.gauges)]
                wanted = [g for g in wanted if not detail or any(g in own for own in used)]
                for columns in readings(ledger, bridge_id, wanted, *period_ns):
                    file.add({"bridge": bridge_id}, columns)
            for bridge_id, name in names:
                if what is not What.READINGS and detail in (None, name):
                    kind, step_ns = cast("tables.What", what.value), tables.STEPS_NS[step]
                    for columns in tables.table(ledger, bridge_id, name, kind, period_ns, step_ns):
                        file.add({"bridge": bridge_id, "detail": name}, columns)
    print(f"Wrote {out}. Rows: {file.rows:,}.")
