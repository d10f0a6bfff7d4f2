"""A first site file, from what a logger file or a topic shows of the gauges."""

import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

from spanlife.core.statistics import caution, statistic_in
from spanlife.core.units import canonical_unit, known_unit
from spanlife.ingest.files.cautions import cautions
from spanlife.ingest.files.columns import without
from spanlife.ingest.files.record import Record
from spanlife.ingest.files.roles import is_countable
from spanlife.operations.importing.columns import gauge_id

GUESSED_CURVE = "en1993:71"
_TRIGGER_HINT = (
    "# If the logger records on a trigger, give each gauge `triggered` and one or both of the",
    "# next two. Without them, the pauses count as being as busy as the records.",
    "# triggered = true",
    "# armed = [[2025-05-05T00:00:00Z, 2025-05-19T00:00:00Z]]  # when it waited for a trigger",
    "# longest_quiet_s = 43200  # a longer pause means that it was dead",
)


@dataclass(frozen=True)
class Sighting:
    name: str
    unit: str | None
    """Canonical, if the source states one."""
    rate_hz: float | None
    statistic: str = ""


@dataclass
class Survey:
    origin: str
    gauges: list[Sighting]
    zoned: bool = False
    url: str | None = None
    topic: str | None = None
    ignored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    broker_keys: list[str] = field(default_factory=list)
    """Those that the broker needs besides its URL. They are not copied, since some are secret."""


def survey_file(record: Record) -> Survey:
    columns = record.gauges()
    record.note_left_out(without(record.readings, columns))
    record.notes += cautions(columns)
    parts = record.parts(columns)
    rates_hz = {c: next(part.blocks(own)).rate_hz for part, own in parts for c in own[:1]}
    rates_hz = {column: rates_hz[own[0]] for _, own in parts for column in own}
    gauges = [Sighting(c.name, known_unit(c.unit or ""), rates_hz[c], c.statistic) for c in columns]
    start = parts[0][0].start(parts[0][1])
    zoned = parts[0][0].zoned or bool(start and start.tzinfo)
    return Survey(record.path.name, gauges, zoned, notes=list(dict.fromkeys(record.notes)))


def site_text(
    survey: Survey,
    bridge: str,
    unit: str | None,
    curve: str | None,
    timezone: str | None,
    passages_per_year: float | None = None,
) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,100}", bridge):
        raise ValueError(f"--bridge is an id of letters, digits, _ and -, not {bridge!r}.")
    ids = _ids(survey.gauges)
    lines = [*_opening(survey), *_bridge(survey, bridge, timezone, ids)]
    for number, (name, gauge) in enumerate(ids.items()):
        if not (own_unit := gauge.unit or (unit and canonical_unit(unit))):
            raise ValueError(
                f"{survey.origin}: {gauge.name!r} has no unit that is known. Give --unit: "
                "microstrain, strain, MPa, ksi or mV/V."
            )
        if not is_countable(own_unit) and own_unit not in ("mV/V", "V/V"):
            raise ValueError(f"--unit must be a strain, a stress or mV/V, not {own_unit}.")
        lines += _gauge(f"bridges.{bridge}.gauges.{name}", own_unit, gauge.rate_hz)
        if text := caution(gauge.statistic or statistic_in(gauge.name)):
            lines += textwrap.wrap(
                f"CHECK: each reading is {text}.", 98, initial_indent="# ", subsequent_indent="# "
            )
        if not number:
            lines += _TRIGGER_HINT
    for number, name in enumerate(ids):
        lines += _detail(
            f"bridges.{bridge}.details.{name}", name, curve, passages_per_year, explained=not number
        )
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too, but for DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _ids(gauges: list[Sighting]) -> dict[str, Sighting]:
    ids: dict[str, Sighting] = {}
    for number, gauge in enumerate(gauges, 1):
        name = gauge_id(gauge.name)[:90] or f"g{number}"
        while name in ids:
            name += f"_{number}"
        ids[name] = gauge
    return ids


def _opening(survey: Survey) -> Iterator[str]:
    yield f"# A Spanlife site file, begun from {_quoted(survey.origin)}."
    yield "# Settle each line marked CHECK, then run `spanlife check` on this file."
    yield ""
    if survey.url:
        yield from ("[mqtt]", f"url = {_quoted(survey.url)}")
        if survey.broker_keys:
            yield f"# CHECK: copy {', '.join(survey.broker_keys)} from the file given to --mqtt."
    else:
        yield "# With no [mqtt], `spanlife run` starts a broker of its own on this machine."
        yield from ("# [mqtt]", '# url = "mqtt://127.0.0.1:1883"')
    yield ""
    yield "# Where alerts go. An http(s) URL is a webhook; any other goes to Apprise."
    yield from ("# [receivers.planner]", '# url = "http://127.0.0.1:9000/hook"')


def _bridge(
    survey: Survey, bridge: str, timezone: str | None, ids: dict[str, Sighting]
) -> Iterator[str]:
    yield from ("", f"[bridges.{bridge}]", f'name = "{bridge}"  # as pages and reports show it')
    if timezone:
        yield f"timezone = {_quoted(timezone)}  # of times that name no zone"
    elif not survey.zoned:
        yield '# timezone = "Europe/Oslo"  # CHECK: without it, times that name no zone are UTC'
    if survey.topic and survey.topic != f"spanlife/{bridge}/strain":
        yield f"topic = {_quoted(survey.topic)}"
    if survey.ignored:
        yield f"ignore = [{', '.join(map(_quoted, survey.ignored))}]  # fields that are no gauges"
    names = [gauge.name for gauge in survey.gauges]
    renamed = {
        g.name: name for name, g in ids.items() if g.name != name and names.count(g.name) < 2
    }
    if renamed:
        yield from ("", f"[bridges.{bridge}.rename]  # the logger's names, and their gauges")
        yield from (f'{_quoted(own)} = "{name}"' for own, name in renamed.items())


def _gauge(table: str, unit: str, rate_hz: float | None) -> Iterator[str]:
    yield from ("", f"[{table}]", f'unit = "{unit}"')
    if not is_countable(unit):
        yield "gauge_factor = 2.0  # CHECK: a guess; see the gauge's data sheet"
        yield "active_arms = 1  # CHECK: 1 for a quarter bridge, 2 for a half, 4 for a full"
    if rate_hz:
        yield f"rate_hz = {rate_hz:.9g}"
    else:
        yield "# rate_hz = 100  # CHECK: needed where the data states no rate"


def _detail(
    table: str, gauge: str, curve: str | None, passages_per_year: float | None, explained: bool
) -> Iterator[str]:
    yield ""
    if explained:
        yield "# A detail is a weld or joint whose damage is kept. Name each after its place."
    yield from (f"[{table}]", f'gauge = "{gauge}"')
    guess = "" if curve else "  # CHECK: a guess; `spanlife curves` lists the categories"
    yield f"curve = {_quoted(curve or GUESSED_CURVE)}{guess}"
    if passages_per_year:
        yield f"passages_per_year = {passages_per_year:.9g}  # from the timetable"
    elif explained:
        yield "# CHECK: if the logger records on a trigger, give the timetable for each detail."
        yield "# Without it, records that were lost look like trains that did not run."
        yield "# passages_per_year = 14600  # 40 a day"
    if explained:
        yield "# modulus_mpa = 210000"
        yield "# factor = 1.0  # from the stress at the gauge to that at the detail"
        yield "# gate_mpa = 2.0  # smaller ranges are not kept"
        yield "# prior_damage = 0.3  # from before monitoring; unknown if left out"
        yield "# past_traffic = [{ from = 1961 }]  # or estimate that from the measured traffic"
        yield "# inspection_interval_years = 6  # the longest time between inspections"
        yield "# damage_levels = [0.5, 0.8, 1.0]  # alert as the total passes each"
        yield "# overload_mpa = 80  # alert on a larger range within one passage"
