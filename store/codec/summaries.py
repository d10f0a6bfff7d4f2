"""Summaries of hours and of longer times."""

import struct
from dataclasses import replace

import numpy as np

from spanlife.monitor.record.absolute import Cells
from spanlife.monitor.record.summary import Spectrum, Summary
from spanlife.monitor.record.unloaded import Handover
from spanlife.store.codec.seals import seal, unseal

_SUMMARY = struct.Struct("<9q3dII")
_ENDS_SOUND = 8
"""The place, among a summary's numbers, of the one that is a truth value."""
_SHORT_COUNTS = 2**31
"""Added to the number of bins if every count is whole and fits 16 bits, as an hour's usually do."""
_LOADS = struct.Struct("<dqdII")
"""Leads what a summary adds if its damage depends on absolute stress."""


def pack_summary(summary: Summary) -> bytes:
    spectrum = summary.spectrum
    counts = np.minimum(spectrum.counts, 2**16 - 1).astype(np.uint16)
    is_short = counts.astype(np.float64).tobytes() == spectrum.counts.tobytes()
    head = _SUMMARY.pack(
        *(summary.samples, summary.usable_ns, summary.first_ns, summary.last_ns),
        *(summary.start_ns, summary.end_ns, summary.first_epoch, summary.last_epoch),
        summary.ends_sound,
        *(summary.closed_damage, summary.closed_cycles, summary.max_range_mpa),
        *(len(summary.residue_mpa), len(spectrum.bins) + _SHORT_COUNTS * is_short),
    )
    stored_counts = counts if is_short else spectrum.counts
    arrays = (summary.residue_mpa.real, stored_counts, spectrum.cubes_mpa3, spectrum.bins)
    loads = _pack_loads(summary) if np.iscomplexobj(summary.residue_mpa) else b""
    return seal(b"".join((head, *(array.tobytes() for array in arrays), loads)))


def unpack_summary(blob: bytes) -> Summary:
    blob = unseal(blob, _SUMMARY.size)
    *numbers, points, bins = _SUMMARY.unpack_from(blob)
    is_short, bins = divmod(bins, _SHORT_COUNTS)
    residue_mpa = np.frombuffer(blob, "<f8", points, _SUMMARY.size)
    counts = np.frombuffer(blob, "<u2" if is_short else "<f8", bins, _SUMMARY.size + 8 * points)
    cubes_at = _SUMMARY.size + 8 * points + counts.nbytes
    spectrum = Spectrum(
        np.frombuffer(blob, "<i2", bins, cubes_at + 4 * bins),
        counts.astype(np.float64),
        np.frombuffer(blob, "<f4", bins, cubes_at),
    )
    numbers[_ENDS_SOUND] = bool(numbers[_ENDS_SOUND])
    numbers += (residue_mpa, spectrum)
    if (loads_at := cubes_at + 6 * bins) < len(blob):
        return _with_loads(Summary(*numbers), blob, loads_at)
    return Summary(*numbers)


def _pack_loads(summary: Summary) -> bytes:
    cells = summary.spectrum.cells or Cells()
    arrays = (summary.residue_mpa.imag, cells.counts, cells.range_mpa, cells.mean_mpa, cells.keys)
    handover = summary.handover or Handover(0, 0.0)
    head = _LOADS.pack(summary.tension_mpa, *handover, summary.waiting, len(cells.keys))
    return b"".join((head, *(array.tobytes() for array in arrays)))


def _with_loads(summary: Summary, blob: bytes, offset: int) -> Summary:
    tension_mpa, hour, level_mpa, waiting, size = _LOADS.unpack_from(blob, offset)
    points = len(summary.residue_mpa)
    doubles = np.frombuffer(blob, "<f8", points + size, offset + _LOADS.size)
    singles_at = offset + _LOADS.size + doubles.nbytes
    range_mpa, mean_mpa = np.frombuffer(blob, "<f4", 2 * size, singles_at).reshape(2, size)
    keys = np.frombuffer(blob, "<i4", size, singles_at + 8 * size)
    cells = Cells(keys, doubles[points:], range_mpa, mean_mpa)
    return replace(
        summary,
        residue_mpa=summary.residue_mpa + 1j * doubles[:points],
        spectrum=replace(summary.spectrum, cells=cells),
        tension_mpa=tension_mpa,
        waiting=waiting,
        handover=Handover(hour, level_mpa) if hour else None,
    )
