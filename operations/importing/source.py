"""An import as a source of readings: its entry in the audit log, its files and their times."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from spanlife.core.frame import Frame
from spanlife.core.times import SECOND_NS, merge_periods
from spanlife.ingest.files.packing import open_as_stored
from spanlife.ledger.checks import incidents
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.readings.accounts import Counts
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.monitor.readings.corrections import Period, Span
from spanlife.operations.importing.reading import Reading
from spanlife.store.readings.corrections import Import, ImportedFile

ACTION = "import"
_LONGEST_HOLE_NS = 10 * SECOND_NS
"""Earlier readings do not show through a shorter hole in the files that replace them."""


class Undone(ValueError):
    pass


class Source:
    """One import. It is logged with its first readings, so that it is listed even if killed."""

    def __init__(
        self,
        ledger: Ledger,
        bridge: str,
        files: Sequence[Path],
        reading: Reading,
        *,
        replaces: bool,
        who: str,
        why: str,
    ) -> None:
        self.counts = Counts()
        """What has become of the readings so far."""
        self._who, self._why = who, why
        self._present: dict[str, list[Period]] = {}
        named = [ImportedFile(path.name, _sha256(path)) for path in files]
        self.record = Import(named, repr(reading), replaces)
        with ledger.reading() as snapshot:
            store = snapshot.bridge(bridge)
            is_withdrawn = store.reading_corrections.in_force().is_withdrawn
            self._earlier = [one for one in store.imports.all() if not is_withdrawn(one.id)]
        self.resumes = False
        for one in self._earlier:
            if not one.is_finished and _essentials(one) == _essentials(self.record):
                self.record, self.resumes = one, True

    def note(self, position: int, frame: Frame, so_far: Span) -> None:
        self.record.files[position].span = so_far
        for gauge, values in zip(frame.gauges, frame.values, strict=True):
            if self.record.replaces and len(times_ns := frame.times_ns()[np.isfinite(values)]):
                gaps = np.flatnonzero(
                    np.diff(times_ns) > max(_LONGEST_HOLE_NS, 2 * frame.period_ns)
                )
                runs = times_ns[np.append(0, gaps + 1)], times_ns[np.append(gaps, -1)] + 1
                self._present.setdefault(gauge, []).extend(
                    zip(*map(np.ndarray.tolist, runs), strict=True)
                )

    def replaced_spans(self) -> tuple[Span, ...]:
        """The times at which the files have readings, so that a blank or a gap erases nothing."""
        gauges: dict[Period, list[str]] = {}
        for gauge, runs in self._present.items():
            for period in merge_periods(runs, _LONGEST_HOLE_NS):
                gauges.setdefault(period, []).append(gauge)
        return tuple(Span(tuple(gauges[period]), *period) for period in sorted(gauges))

    def add_batch(self, bridge: BridgeTransaction, add: Callable[[int], None]) -> None:
        record, store, accounts = self.record, bridge.store, bridge.state.readings.accounts
        if not record.id:
            facts = {
                "files": len(record.files),
                "first_file": record.files[0].name,
                "finished": False,
            }
            facts |= {"replace": True} if record.replaces else {}
            record.id = store.audit.add(bridge.now_ns, self._who, ACTION, None, self._why, facts)
        elif store.reading_corrections.in_force().is_withdrawn(record.id):
            raise Undone(f"import {record.id} has been undone meanwhile")
        record.moved_ns = bridge.now_ns
        store.imports.put(record)
        incidents.look_soon(store, bridge.now_ns)
        before = np.sum([accounts.of(gauge) for gauge in bridge.state.settings.gauges], axis=0)
        add(record.id)
        after = np.sum([accounts.of(gauge) for gauge in bridge.state.settings.gauges], axis=0)
        self.counts = Counts(*(after - before + self.counts).tolist())

    def earlier_copy(self, position: int) -> str | None:
        """A warning if an import in force has this very file."""
        file = self.record.files[position]
        for one in (one for one in self._earlier if one.id != self.record.id):
            for other in one.files:
                if other.sha256 == file.sha256 and other.span and file.span:
                    if set(other.span.gauges).isdisjoint(file.span.gauges):
                        continue
                    # A start may have moved only the rows from before the logger's clock was set.
                    by_ns = file.span.start_ns - other.span.start_ns
                    if not by_ns or file.span.end_ns == other.span.end_ns:
                        return f"This file is already in, as import {one.id}."
                    return (
                        f"This file is already in, as import {one.id}, dated "
                        f"{abs(by_ns) / 1e9:,g} s {'earlier' if by_ns > 0 else 'later'}, so its "
                        "traffic now counts twice. "
                        "Take back the import whose time is wrong, with `spanlife correct --undo`."
                    )
        return None


def _essentials(one: Import) -> tuple[object, ...]:
    return [file.sha256 for file in one.files], one.flags, one.replaces


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with open_as_stored(path) as file:
        while piece := file.read(1 << 20):
            digest.update(piece)
    return digest.hexdigest()
