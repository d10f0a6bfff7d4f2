"""Read every row of the files as an import would, before anything is stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import YEAR_2000_NS
from spanlife.ingest.files.errors import FileError, naming
from spanlife.ledger.detail import resolve_detail
from spanlife.ledger.intake import wrong_rate
from spanlife.ledger.site import Site
from spanlife.monitor.readings.corrections import Span
from spanlife.operations.importing.frames import FileFrames, check_times
from spanlife.operations.importing.reading import Reading

_MOST_REFUSALS = 10


@dataclass
class Read:
    """What some files hold."""

    files: int = 0
    samples: int = 0
    """All that the files hold, whether new to the ledger or not."""
    first_ns: int | None = None
    last_ns: int | None = None
    gauges: set[str] = field(default_factory=set)
    notes: dict[str, list[Path]] = field(default_factory=dict)
    """Each warning, and the files that it is about."""
    spans: dict[Path, Span] = field(default_factory=dict)

    def frames(self, file: FileFrames, now_ns: Callable[[], int]) -> Iterator[Frame]:
        """Yield the file's frames and note them. The caller sets aside any before 2000."""
        lost = 0
        for frame in file:
            count = int(np.count_nonzero(np.isfinite(frame.values)))
            if frame.t0_ns < YEAR_2000_NS and (lost or file.has_right_dates()):
                lost += frame.length
            else:
                with naming(file.path):
                    check_times(frame, now_ns())
                self._add(file.path, frame, count)
            yield frame
        self.files += 1
        notes = file.notes
        if lost:
            notes.append(
                f"Rows set aside, since the logger's clock was not set and dated them before "
                f"2000: {lost:,}. --start gives the first one's true time."
            )
        for note in notes:
            self.notes.setdefault(note, []).append(file.path)

    def _add(self, path: Path, frame: Frame, count: int) -> None:
        self.samples += count
        self.first_ns = min(frame.t0_ns, self.first_ns or frame.t0_ns)
        self.last_ns = max(frame.last_ns, self.last_ns or 0)
        self.gauges.update(frame.gauges)
        own = Span(frame.gauges, frame.t0_ns, frame.last_ns + 1)
        known = self.spans.get(path, own)
        ends_ns = min(known.start_ns, own.start_ns), max(known.end_ns, own.end_ns)
        self.spans[path] = Span(tuple(dict.fromkeys((*known.gauges, *own.gauges))), *ends_ns)

    def note_overlaps(self) -> None:
        ends_ns: dict[str, int] = {}
        for path, span in sorted(self.spans.items(), key=lambda one: one[1].start_ns):
            if any(span.start_ns < ends_ns.get(gauge, 0) for gauge in span.gauges):
                note = "Its times overlap another file's, and each time counts once."
                self.notes.setdefault(note, []).append(path)
            ends_ns |= {gauge: max(span.end_ns, ends_ns.get(gauge, 0)) for gauge in span.gauges}


def check_files(
    files: Sequence[Path],
    site: Site,
    bridge: str,
    reading: Reading,
    now_ns: Callable[[], int],
    progress: Callable[[float], None] = lambda share: None,
) -> Read:
    """Raises ValueError, which names each file that an import would refuse."""
    if reading.start and len(files) > 1:
        raise ValueError(
            f"{len(files)} files would all begin at --start and hide each other. Date them "
            "with --start-from-name, or import them one by one."
        )
    settings, read, refusals = site.bridge(bridge), Read(), list[str]()
    formulas = [resolve_detail(site, bridge, name).formula for name in settings.details]
    filtered = [formula for formula in formulas if formula.filtered]
    for position, path in enumerate(files):
        try:
            file = FileFrames(path, settings, reading)
            for frame in read.frames(file, now_ns):
                rate_hz = frame.rate_hz or settings.gauges[frame.gauges[0]].rate_hz
                timed = Frame(frame.gauges, frame.values, frame.t0_ns, rate_hz)
                if problem := wrong_rate(timed, filtered):
                    raise FileError(f"{path}: {problem}")
                progress((position + file.share_read) / len(files))
        except FileError as error:
            if len(refusals := [*refusals, str(error)]) == _MOST_REFUSALS:
                break
    if refusals:
        raise ValueError("\n".join([*refusals, "Nothing was stored."]))
    read.note_overlaps()
    return read
