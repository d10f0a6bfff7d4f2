"""`spanlife replay`: a logger file, published as a logger would."""

import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spanlife.ingest.files.options import ReadOptions
from spanlife.service.cli import file_options as flags
from spanlife.service.cli import output
from spanlife.service.cli.options import BridgeOption, SiteArgument

if TYPE_CHECKING:
    from spanlife.ingest.settings import MqttSettings
    from spanlife.operations.importing.frames import FileFrames

_BUILT_IN_BROKER = "mqtt://127.0.0.1:1883"
_UNSEEN_DENIAL = (
    "With MQTT 3.1.1 a broker may confirm messages that its access list drops. Check that they "
    'were counted, or set protocol = "5" in [mqtt] to be told.'
)


def register(app: typer.Typer) -> None:
    app.command()(replay)


@flags.with_read_options
def replay(
    site: SiteArgument,
    file: Annotated[Path, typer.Argument(help="A logger file, in any format that is read.")],
    bridge: BridgeOption,
    mapping: flags.Mapping = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The first row's time, or now. Default: its own, or now."
        ),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0, help="Times real time. 0 is as fast as the broker takes it.")
    ] = 1.0,
    url: Annotated[
        str | None, typer.Option("--url", metavar="URL", help="Default: the site file's broker.")
    ] = None,
    topic: Annotated[str | None, typer.Option(help="Default: the bridge's topic.")] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Binary frames, not JSON.")] = False,
    verbatim: Annotated[
        bool,
        typer.Option(
            "--verbatim", help="The file holds a message on each line. Send them at once, unread."
        ),
    ] = False,
    unit: flags.FileUnit = None,
    *,
    options: ReadOptions,
) -> None:
    """Publish a logger file over MQTT. A service that hears it counts it as real."""
    from spanlife.operations.importing.columns import parse_mapping
    from spanlife.operations.importing.frames import FileFrames
    from spanlife.operations.importing.reading import Reading
    from spanlife.operations.importing.replay import broker_at
    from spanlife.service.site_file import load_site

    loaded = load_site(site)
    settings = loaded.bridge(bridge)
    broker = broker_at(url) if url else loaded.mqtt or broker_at(_BUILT_IN_BROKER)
    topic = topic or settings.topic_filter(bridge)
    if verbatim:
        if options != ReadOptions() or mapping or start or unit or binary or speed not in (0, 1):
            raise ValueError("--verbatim takes no flag that reads, changes or paces the file")
        _publish(_lines(file), file, broker, topic)
        return
    binary = binary or settings.payload == "binary"
    if settings.mapping or settings.payload not in ("auto", "binary" if binary else "json"):
        raise ValueError(f"bridge {bridge!r} takes only another payload. Use `spanlife import`.")
    columns = parse_mapping(mapping or (), settings)
    now = datetime.now(UTC)
    start = now.isoformat() if start == "now" else start
    reading = Reading(options, columns, unit, start, redate=True, undated_start=now)
    frames = FileFrames(file, settings, reading)
    _publish(_encoded(frames, speed, binary), file, broker, topic)


def _lines(file: Path) -> Iterator[tuple[bytes, float]]:
    """Each line that is not blank, with the share of the file that has been read."""
    size = max(file.stat().st_size, 1)
    with file.open("rb") as lines:
        for line in lines:
            if line.strip():
                yield line.rstrip(b"\r\n"), lines.tell() / size


def _encoded(frames: "FileFrames", speed: float, binary: bool) -> Iterator[tuple[bytes, float]]:
    """Each message when it is due, with the share of the file that has been read."""
    from spanlife.ingest.payloads import encode_binary, encode_json
    from spanlife.operations.importing.replay import paced

    encode = encode_binary if binary else encode_json
    told: list[str] = []

    def tell_new_notes() -> None:
        output.warn(news := [note for note in frames.notes if note not in told])
        told.extend(news)

    for frame in paced(frames, speed, time.monotonic, time.sleep, time.time_ns):
        tell_new_notes()  # A replay may last for days, or be stopped.
        yield encode(frame), frames.share_read
    tell_new_notes()


def _publish(
    messages: Iterable[tuple[bytes, float]], file: Path, broker: "MqttSettings", topic: str
) -> None:
    from spanlife.ingest.files.errors import naming
    from spanlife.ingest.mqtt import Publisher

    try:
        publisher = Publisher(broker)
    except ConnectionError as error:
        if "Connection refused" not in str(error):
            raise
        raise ConnectionError(
            f"{error}. Start the broker, or `spanlife run` if you use its built-in one. "
            "For a broker at another address, give --url"
        ) from None
    sent = 0
    with naming(file), publisher, flags.progress_bar(file.name) as progress:
        for payload, share_read in messages:
            publisher.publish(topic, payload)
            sent += 1
            progress(share_read)
    print(f"Published {sent:,} messages to {topic} at {broker.url}.", flush=True)
    if broker.user and broker.protocol != "5":
        output.warn([_UNSEEN_DENIAL])
