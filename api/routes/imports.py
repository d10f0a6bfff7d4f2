"""A bridge's imports, and a logger file that replaces what the ledger holds for its time."""

from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from spanlife.api.access import CurrentCaller
from spanlife.api.context import BRIDGE, AppContext, Limit, Offset, Reasoned, Text
from spanlife.api.routes.readings import require_ready
from spanlife.api.uploads import FILE_BODY, uploaded
from spanlife.api.views import readings
from spanlife.api.views.effects import ReadingsEffect
from spanlife.ingest.files.folders import files_in
from spanlife.ingest.files.options import ReadOptions
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Bridge
from spanlife.operations import importing
from spanlife.operations.fleet import assess_details
from spanlife.operations.importing.columns import parse_mapping
from spanlife.operations.importing.reading import Reading
from spanlife.operations.readings.changing import Changed, Effect

router = APIRouter(prefix=f"{BRIDGE}/imports", tags=["Readings"])


class Upload(Reasoned):
    """From `timezone` on, these are the flags of `spanlife import`."""

    name: Text
    """The file's, for the audit log."""
    trial: bool = False
    """Show the effect, and store nothing."""
    timezone: Text | None = None
    """Of the logger's clock. By default, the bridge's."""
    unit: Text | None = None
    """The file's. By default its header's, or the gauge's."""
    map: list[Text] = Field(default_factory=list)
    """COLUMN=GAUGE, with the column by name or by position from 1."""
    start: Text | None = None
    """The first row's time, for a file with no dates."""
    rate: float | None = None
    """Samples a second, for a file with no time column."""
    time_column: Text | None = None
    time_unit: Text | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: Text | None = None
    skip_bad_lines: bool = False
    gauge_column: Text | None = None
    encoding: Text | None = None

    def reading(self, bridge: Bridge) -> Reading:
        options = ReadOptions(
            decimal=self.decimal,
            date_order=self.date_order,
            timezone=self.timezone,
            time_column=self.time_column,
            time_unit=self.time_unit,
            rate_hz=self.rate,
            sheet=self.sheet,
            skip_bad_lines=self.skip_bad_lines,
            gauge_column=self.gauge_column,
            encoding=self.encoding,
        )
        return Reading(options, parse_mapping(self.map, bridge), self.unit, self.start)


@router.get("")
def list_imports(
    app: AppContext, bridge: str, offset: Offset = 0, limit: Limit = 50
) -> readings.Imports:
    """Newest first, with those that were undone."""
    app.ledger.site.bridge(bridge)
    with app.ledger.reading() as store:
        return readings.imports(store, bridge, offset, limit)


@router.post("/replace", openapi_extra=FILE_BODY)
async def replace_readings(
    app: AppContext,
    caller: CurrentCaller,
    request: Request,
    bridge: str,
    asked: Annotated[Upload, Query()],
) -> ReadingsEffect:
    """The body is a logger file or an archive. It replaces what the ledger holds for its time."""
    ledger = app.ledger
    reading = asked.reading(ledger.site.bridge(bridge))
    await run_in_threadpool(require_ready, ledger, bridge, asked.why, trial=asked.trial)
    async with uploaded(request, asked.name) as path:
        # A trial reads every row first, so that a bad one cannot leave half a file counted.
        found = await run_in_threadpool(files_in, [path])
        if reading.start and found.files[1:]:
            raise ValueError("the archive's files would all begin at `start`: send them one by one")
        changed = await run_in_threadpool(
            importing.try_replacing, ledger, bridge, found.files, reading
        )
        if not asked.trial:
            name = caller.signs_as(asked.who)
            changed = await run_in_threadpool(
                _replace, ledger, changed, found.files, reading, name, asked.why
            )
        changed.notes += found.notes
    return ReadingsEffect.of(changed)


def _replace(
    ledger: Ledger, tried: Changed, files: list[Path], reading: Reading, who: str, why: str
) -> Changed:
    bridge, before = tried.bridge, [effect.before for effect in tried.effects]
    done = importing.import_files(ledger, bridge, files, reading, who, replace=True, why=why)
    after = assess_details(ledger, bridge, [one.detail.id for one in before])
    notes = [f"{paths[0].name}: {note}" for note, paths in done.notes.items()]
    notes += [f"{', '.join(details)}: {doubt}" for doubt, details in done.doubts.items()]
    effects = list(map(Effect, before, after))
    return Changed(done.audit_id, bridge, tried.description, effects, notes + done.warnings)
