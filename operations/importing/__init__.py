"""Logger files into the ledger."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spanlife.core.frame import Frame
from spanlife.damage.caveats import low_coverage
from spanlife.ingest.files.errors import naming
from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Bridge
from spanlife.monitor.record.summary import Total
from spanlife.operations.importing.frames import FileFrames, Reading, check_times


@dataclass
class Imported:
    files: int = 0
    samples: int = 0
    """Read from the files, whether new to the ledger or not."""
    first_ns: int | None = None
    last_ns: int | None = None
    gauges: set[str] = field(default_factory=set)
    totals: dict[str, tuple[Total, Total]] = field(default_factory=dict)
    """Each detail's figures before and after."""
    notes: dict[str, list[Path]] = field(default_factory=dict)
    """Each warning, and the files that it is about."""

    doubts: dict[str, list[str]] = field(default_factory=dict)
    """Each warning about details, and their ids."""

    def add(self, frame: Frame) -> None:
        self.samples += int(np.count_nonzero(np.isfinite(frame.values)))
        self.first_ns = min(frame.t0_ns, self.first_ns or frame.t0_ns)
        self.last_ns = max(frame.last_ns, self.last_ns or 0)
        self.gauges.update(frame.gauges)


def files_in(paths: Sequence[Path]) -> list[Path]:
    """The files named, with each folder replaced by the files directly in it."""
    files: list[Path] = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [p for p in path.iterdir() if p.is_file() and not p.name.startswith((".", "~$"))]
        if not inside:
            raise ValueError(f"{path}: there are no files in this folder.")
        files += sorted(inside)
    return list(dict.fromkeys(files))


def check_files(files: Sequence[Path], bridge: Bridge, reading: Reading) -> None:
    """Refuse what the files' headers and names show to be wrong, before anything is written."""
    if reading.start and len(files) > 1:
        raise ValueError(
            f"{len(files)} files would all begin at --start and hide each other. Date them "
            "with --start-from-name, or import them one by one."
        )
    for path in files:
        FileFrames(path, bridge, reading)


def import_files(
    ledger: Ledger,
    bridge: str,
    files: Sequence[Path],
    reading: Reading,
    who: str,
    progress: Callable[[float], None] = lambda share: None,
) -> Imported:
    """Count the files. Times that the ledger already covers are left as they are."""
    settings, imported = ledger.site.bridge(bridge), Imported()
    before = ledger.totals(bridge)
    spans: list[tuple[int, int, Path, set[str]]] = []

    def frames() -> Iterator[Frame]:
        for path in files:
            file = FileFrames(path, settings, reading)
            times_ns: list[int] = []
            for frame in file:
                with naming(path):
                    check_times(frame, ledger.clock())
                imported.add(frame)
                times_ns += frame.t0_ns, frame.last_ns
                yield frame
                progress((imported.files + file.share_read) / len(files))
            imported.files += 1
            spans.append((times_ns[0], times_ns[-1], path, {feed.gauge for feed in file.feeds}))
            for note in file.notes:
                imported.notes.setdefault(note, []).append(path)

    try:
        import_frames(ledger, bridge, frames())
    except ValueError as error:
        if not imported.samples:
            raise
        raise ValueError(
            f"{error}\nEarlier rows may be counted already. Run the command again once this is "
            "settled: nothing is counted twice."
        ) from None
    if hidden := _overlapping(spans):
        imported.notes["Its times overlap another file's, and each time counts once."] = hidden
    for (detail, old), (_, new) in zip(before, ledger.totals(bridge), strict=True):
        if imported.gauges.intersection(detail.formula.gauges):
            imported.totals[detail.id] = old, new
            for doubt in _doubts(detail.formula.gauges, settings, imported.gauges, old, new):
                imported.doubts.setdefault(doubt, []).append(detail.id)
    facts = {"files": len(files), "first_file": files[0].name, "samples": imported.samples}
    facts |= {"start_ns": imported.first_ns, "end_ns": imported.last_ns}
    with ledger.writing() as transaction:
        transaction.store.audit.add(transaction.now_ns, who, "import", bridge, facts=facts)
    return imported


def _doubts(
    gauges: Sequence[str], bridge: Bridge, read: set[str], old: Total, new: Total
) -> Iterator[str]:
    if lacking := [gauge for gauge in gauges if gauge not in read]:
        yield (
            f"The files lack gauge {', '.join(map(repr, lacking))}. A time is counted only once "
            "all of a detail's gauges have it: add a --map, or import the other files next."
        )
    elif new.samples == old.samples:
        yield (
            "No sample was new. The ledger holds these times already and keeps their first "
            "values, or they are blank or before monitored_since. If the files are new, check "
            "their dates."
        )
    triggered = any(bridge.gauges[gauge].triggered for gauge in gauges)
    if new.samples > old.samples and (
        sparse := low_coverage(new.usable_ns / 1e9, new.span_ns / 1e9, triggered)
    ):
        yield sparse


def _overlapping(spans: list[tuple[int, int, Path, set[str]]]) -> list[Path]:
    ends_ns: dict[str, int] = {}
    overlapping = []
    for first_ns, last_ns, path, gauges in sorted(spans, key=lambda span: span[0]):
        if any(first_ns <= ends_ns.get(gauge, 0) for gauge in gauges):
            overlapping.append(path)
        ends_ns |= {gauge: max(last_ns, ends_ns.get(gauge, 0)) for gauge in gauges}
    return overlapping
