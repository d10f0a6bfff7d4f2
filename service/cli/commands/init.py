"""`spanlife init`: a first site file."""

from pathlib import Path
from typing import Annotated

import typer

from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import file_options as flags
from spanlife.service.cli import output


def register(app: typer.Typer) -> None:
    app.command()(init)


@flags.with_read_options
def init(
    file: Annotated[Path | None, typer.Argument(help="A logger file to learn from.")] = None,
    topic: Annotated[str | None, typer.Option(help="Learn from this MQTT topic instead.")] = None,
    url: Annotated[
        str, typer.Option("--url", metavar="URL", help="The topic's broker.")
    ] = "mqtt://127.0.0.1:1883",
    mqtt: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the broker and its login from its mqtt table."),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.1, help="How long to listen.")] = 5.0,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new file.")] = Path("site.toml"),
    bridge: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The bridge's id. Default: from the topic, or `bridge`."),
    ] = None,
    curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="The S-N curve of every detail.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="The unit of gauges that state none."),
    ] = None,
    passages_per_year: Annotated[
        float | None,
        typer.Option(
            min=1, max=1e9, metavar="N", help="From the timetable, to notice lost records."
        ),
    ] = None,
    *,
    options: ReadOptions,
) -> None:
    """Write a commented site file from a logger file or a few seconds of a topic."""
    from spanlife import damage
    from spanlife.ingest.files.record import Record
    from spanlife.ingest.settings import zone_named
    from spanlife.operations.importing.replay import broker_at
    from spanlife.service.cli.site_template import site_text, survey_file
    from spanlife.service.cli.topic_probe import broker_in, survey_topic

    if out.exists():
        raise ValueError(f"{out} exists, and was left alone. Name another file with --out.")
    if curve:
        damage.curve(curve)
    if options.timezone:
        zone_named(options.timezone)
    if file and not topic:
        survey = survey_file(Record(file, options))
    elif topic and not file:
        survey = survey_topic(broker_in(mqtt) if mqtt else broker_at(url), topic, seconds)
        levels = topic.split("/")
        if levels[::2] == ["spanlife", "strain"] and levels[1] != "+":
            bridge = bridge or levels[1]
    else:
        raise ValueError("name either a logger file or a --topic.")
    text = site_text(survey, bridge or "bridge", unit, curve, options.timezone, passages_per_year)
    with out.open("x", encoding="utf-8") as stream:
        stream.write(text)
    print(f"Wrote {out}. Gauges: {len(survey.gauges)}, each with a detail.")
    print(f"Settle any line marked CHECK, then run: spanlife check {out}")
    output.warn(survey.notes)
