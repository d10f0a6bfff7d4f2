"""The archive's file format: raw frames as Parquet that can be read without Spanlife.

A row is one time of one frame. Each gauge has a column of its own name, with the values as they
were received, and null where the row's frame lacks that gauge. The column is float32 if all its
frames were, and otherwise float64, which holds a float32 exactly. The other columns have a space
in their names, which no gauge's id has:

    reading time    where the reading was placed, in UTC nanoseconds
    logger time     the logger's own stamp if placing changed it, otherwise null
    frame arrival   tells the frames apart. Of two values for a time, the lower arrival counts
    frame source    0 for live readings, otherwise the id of the import's audit entry
    frame rate_hz   the rate of sampling
    frame timing    "regular" if the rate gave the times, "stamped" if each row had its own
    frame dtype     "float32" or "float64", as received
    frame gauges    the frame's gauges in their order, with commas between
    kept apart      why the frame was kept apart, or empty

A frame's rows are adjacent and in one row group. Frames of other gauges go to other row groups, so
that a reader can skip them. The file as a whole is therefore in order of neither time nor arrival.

The key-value metadata holds the caller's entries, then "spanlife format" and "spanlife checksum".
The checksum is the CRC-32 of the whole file with its own eight digits set to "0". Parquet's
checksums cover only the pages, and would let a changed bit in the footer rename a gauge.

Arrays cross to and from pyarrow as buffers, because `pa.array`, `to_numpy` and `read_table` import
pandas wherever it is installed.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike, NDArray

from spanlife.core.frame import Frame
from spanlife.core.raw import RawFrame
from spanlife.store.errors import StoreDamaged

_TIME = "reading time"
_LOGGER_TIME = "logger time"
_ARRIVAL = "frame arrival"
_SOURCE = "frame source"
_RATE = "frame rate_hz"
_TIMING = "frame timing"
_DTYPE = "frame dtype"
_GAUGES = "frame gauges"
_APART = "kept apart"
_TEXTS = (_TIMING, _DTYPE, _GAUGES, _APART)
_UTC_NS = pa.timestamp("ns", "UTC")

_FORMAT_KEY = "spanlife format"
_FORMAT = "1"
_CHECKSUM_KEY = "spanlife checksum"
_CHECKSUM_MARK = b"crc32:"
_NO_DIGITS = b"00000000"

_GROUP_ROWS = 2**18
"""Enough to pay for each gauge's dictionary, and few enough to need little memory."""
_PROBE_SAMPLES = 2**14


def encode(frames: Sequence[RawFrame], about: Mapping[str, str]) -> bytes:
    """The file of one or more frames, whose arrivals must rise. `about` becomes its metadata."""
    if not frames:
        raise ValueError("an archive file needs at least one frame")
    if np.any(np.diff([raw.arrival for raw in frames]) <= 0):
        raise ValueError("the frames' arrivals must rise")
    own = {_FORMAT_KEY: _FORMAT, _CHECKSUM_KEY: (_CHECKSUM_MARK + _NO_DIGITS).decode()}
    if taken := own.keys() & about.keys():
        raise ValueError(f"the metadata key {min(taken)!r} is reserved")

    dtypes = _gauge_dtypes(frames)
    groups = [(group, _gauge_columns(group, dtypes)) for group in _row_groups(frames)]
    stepped = [
        gauge
        for gauge in dtypes
        if _repeats([columns[gauge] for _, columns in groups if gauge in columns])
    ]
    schema = _schema(dtypes)
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        schema,
        version="2.6",
        data_page_version="1.0",
        compression="zstd",
        compression_level=3,
        use_dictionary=[*stepped, *_TEXTS],
        column_encoding={
            **{gauge: "BYTE_STREAM_SPLIT" for gauge in dtypes if gauge not in stepped},
            **dict.fromkeys((_TIME, _LOGGER_TIME, _ARRIVAL), "DELTA_BINARY_PACKED"),
        },
        max_rows_per_page=_GROUP_ROWS,
        write_statistics=[_TIME],
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        while groups:
            table = _table(*groups.pop(0), schema)
            writer.write_table(table, row_group_size=table.num_rows)
        # A file's name need not be valid UTF-8, but Parquet's metadata must be.
        entries = {key: text.encode(errors="backslashreplace") for key, text in about.items()}
        writer.add_key_value_metadata({**entries, **own})
    content = bytearray(sink.getvalue())
    digits, checksum = _checksum(content)
    content[digits] = checksum
    return bytes(content)


def decode(content: bytes, gauges: Collection[str] | None = None) -> list[RawFrame]:
    """The file's frames in order of arrival, or only their readings of `gauges`."""
    digits, checksum = _checksum(content)
    if content[digits] != checksum:
        raise StoreDamaged("an archive file does not match its checksum")
    wanted = None if gauges is None else frozenset(gauges)
    frames: list[RawFrame] = []
    try:
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=_TEXTS, pre_buffer=False)
        if (file.metadata.metadata or {}).get(_FORMAT_KEY.encode()) != _FORMAT.encode():
            raise StoreDamaged("an archive file is not in a format that this release can read")
        for index in range(file.num_row_groups):
            frames += _RowGroup(file, index).frames(wanted)
    except MemoryError:
        raise  # pyarrow's is an ArrowException too, but says nothing about the file.
    except (pa.ArrowException, OSError) as error:
        raise StoreDamaged(f"an archive file cannot be read: {error}") from None
    frames.sort(key=lambda raw: raw.arrival)
    return frames


def _checksum(content: bytes | bytearray) -> tuple[slice, bytes]:
    """Where the checksum's digits are, and what they should be."""
    mark = content.rfind(_CHECKSUM_MARK)
    if mark < 0:
        raise StoreDamaged("an archive file has no checksum, and may be cut short")
    start = mark + len(_CHECKSUM_MARK)
    stop = start + len(_NO_DIGITS)
    view = memoryview(content)
    crc = zlib.crc32(view[stop:], zlib.crc32(_NO_DIGITS, zlib.crc32(view[:start])))
    return slice(start, stop), b"%08x" % crc


def _gauge_dtypes(frames: Sequence[RawFrame]) -> dict[str, np.dtype[Any]]:
    dtypes: dict[str, np.dtype[Any]] = {}
    for gauges, dtype in dict.fromkeys((r.frame.gauges, r.frame.values.dtype) for r in frames):
        for gauge in gauges:
            if " " in gauge or "," in gauge:
                raise ValueError(f"{gauge!r} is not a gauge's id")
            dtypes[gauge] = np.promote_types(dtypes.get(gauge, dtype), dtype)
    return dtypes


def _schema(dtypes: Mapping[str, np.dtype[Any]]) -> pa.Schema:
    return pa.schema(
        [
            pa.field(_TIME, _UTC_NS, nullable=False),
            *(pa.field(gauge, pa.from_numpy_dtype(dtype)) for gauge, dtype in dtypes.items()),
            pa.field(_LOGGER_TIME, _UTC_NS),
            pa.field(_ARRIVAL, pa.int64(), nullable=False),
            pa.field(_SOURCE, pa.int64(), nullable=False),
            pa.field(_RATE, pa.float64(), nullable=False),
            *(pa.field(n, pa.dictionary(pa.int32(), pa.string()), nullable=False) for n in _TEXTS),
        ]
    )


def _row_groups(frames: Sequence[RawFrame]) -> Iterator[list[RawFrame]]:
    # Keyed by one gauge and not by all, or a logger that omits readings at random would make a
    # row group of nearly every frame.
    streams: dict[str, list[RawFrame]] = defaultdict(list)
    for raw in frames:
        streams[min(raw.frame.gauges)].append(raw)
    for stream in streams.values():
        start = rows = 0
        for stop, raw in enumerate(stream, 1):
            rows += raw.frame.length
            if rows >= _GROUP_ROWS or stop == len(stream):
                yield stream[start:stop]
                start, rows = stop, 0


class _Column:
    """The rows of a column, null until they are set."""

    def __init__(self, rows: int, dtype: DTypeLike) -> None:
        self.values = np.zeros(rows, dtype)
        self.present = np.zeros(rows, np.bool_)

    def put(self, row: int, values: NDArray[Any]) -> None:
        self.values[row : row + len(values)] = values
        self.present[row : row + len(values)] = True

    def to_arrow(self, kind: pa.DataType) -> pa.Array:
        bits = pa.py_buffer(np.packbits(self.present, bitorder="little"))
        return pa.Array.from_buffers(kind, len(self.values), [bits, pa.py_buffer(self.values)])


def _gauge_columns(
    group: Sequence[RawFrame], dtypes: Mapping[str, np.dtype[Any]]
) -> dict[str, _Column]:
    rows = sum(raw.frame.length for raw in group)
    columns: dict[str, _Column] = {}
    row = 0
    for gauges, run in groupby(group, lambda raw: raw.frame.gauges):
        with np.errstate(invalid="ignore"):  # Widening a signalling NaN would warn.
            block = np.concatenate([raw.frame.values for raw in run], axis=1)
            for gauge, values in zip(gauges, block, strict=True):
                if gauge not in columns:
                    columns[gauge] = _Column(rows, dtypes[gauge])
                columns[gauge].put(row, values)
        row += block.shape[1]
    return columns


def _repeats(columns: Sequence[_Column]) -> bool:
    """Whether a gauge reads in steps, so that a dictionary of its values is the smaller form."""
    step = 1 + sum(np.count_nonzero(column.present) for column in columns) // _PROBE_SAMPLES
    probe = np.concatenate([column.values[column.present][::step].copy() for column in columns])
    probe = probe[np.isfinite(probe)]
    return len(np.unique(probe)) <= 0.75 * len(probe)


def _table(group: Sequence[RawFrame], gauges: Mapping[str, _Column], schema: pa.Schema) -> pa.Table:
    frames = [raw.frame for raw in group]
    lengths = np.array([frame.length for frame in frames])
    rows = int(lengths.sum())

    def numbers(of_frames: Sequence[float], dtype: DTypeLike) -> pa.Array:
        values = np.repeat(np.array(of_frames, dtype), lengths)
        return _to_arrow(values, pa.from_numpy_dtype(values.dtype))

    def texts(of_frames: Sequence[str]) -> pa.Array:
        codes = {text: code for code, text in enumerate(dict.fromkeys(of_frames))}
        words = [text.encode() for text in codes]
        offsets = np.cumsum([0, *map(len, words)], dtype=np.int32)
        dictionary = pa.Array.from_buffers(
            pa.string(), len(words), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(words))]
        )
        indices = numbers([codes[text] for text in of_frames], np.int32)
        return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)

    logger_ns = _Column(rows, np.int64)
    for raw, row in zip(group, (np.cumsum(lengths) - lengths).tolist(), strict=True):
        if raw.logger_stamps_ns is not None:
            if len(raw.logger_stamps_ns) not in (1, raw.frame.length):
                raise ValueError("a frame needs the logger's stamp of its first row or of each")
            logger_ns.put(row, raw.logger_stamps_ns)

    # The columns of gauges that are not in this row group share one array of each type.
    absent = {
        kind: _Column(rows, np.float64).to_arrow(kind) for kind in (pa.float32(), pa.float64())
    }
    arrays = {
        _TIME: _to_arrow(_times_ns(frames), _UTC_NS),
        _LOGGER_TIME: logger_ns.to_arrow(_UTC_NS),
        _ARRIVAL: numbers([raw.arrival for raw in group], np.int64),
        _SOURCE: numbers([raw.source for raw in group], np.int64),
        _RATE: numbers([math.nan if f.rate_hz is None else f.rate_hz for f in frames], np.float64),
        _TIMING: texts(["regular" if f.stamps_ns is None else "stamped" for f in frames]),
        _DTYPE: texts(["float32" if f.values.itemsize == 4 else "float64" for f in frames]),
        _GAUGES: texts([",".join(frame.gauges) for frame in frames]),
        _APART: texts([raw.apart for raw in group]),
        **{gauge: column.to_arrow(schema.field(gauge).type) for gauge, column in gauges.items()},
    }
    return pa.Table.from_arrays(
        [arrays[field.name] if field.name in arrays else absent[field.type] for field in schema],
        schema=schema,
    )


def _times_ns(frames: Sequence[Frame]) -> NDArray[np.int64]:
    """Every row's time. Like frames share their offsets, which cost more to find than to add."""
    parts = []
    for (regular, _, _), like in groupby(
        frames, lambda frame: (frame.stamps_ns is None, frame.rate_hz, frame.length)
    ):
        run = list(like)
        if regular:
            offsets_ns = run[0].times_ns() - run[0].t0_ns
            starts_ns = np.array([frame.t0_ns for frame in run], np.int64)
            parts.append(np.add.outer(starts_ns, offsets_ns).ravel())
        else:
            parts += [frame.times_ns() for frame in run]
    return np.concatenate(parts, dtype=np.int64)


def _to_arrow(values: NDArray[Any], kind: pa.DataType) -> pa.Array:
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def _to_numpy(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """A view, in which a null has any value."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


class _RowGroup:
    """Reads one column at a time, so that little is held beside the frames being built."""

    def __init__(self, file: pq.ParquetFile, index: int) -> None:
        self._file = file
        self._index = index

    def frames(self, wanted: frozenset[str] | None) -> Iterator[RawFrame]:
        lists = self._read(_GAUGES)
        kept = [
            tuple(gauge for gauge in text.split(",") if wanted is None or gauge in wanted)
            for text in lists.dictionary.to_pylist()
        ]
        if not any(kept):
            return
        arrivals = _to_numpy(self._read(_ARRIVAL), np.int64)
        starts = np.append(0, np.flatnonzero(arrivals[1:] != arrivals[:-1]) + 1)
        lengths = np.diff(starts, append=len(arrivals)).tolist()
        gauges = [kept[code] for code in _to_numpy(lists.indices, np.int32)[starts].tolist()]
        values = self._values(list(zip(gauges, lengths, self._texts(_DTYPE, starts), strict=True)))
        sources = _to_numpy(self._read(_SOURCE), np.int64)[starts].tolist()
        rates_hz = _to_numpy(self._read(_RATE), np.float64)[starts].tolist()
        timings = self._texts(_TIMING, starts)
        aparts = self._texts(_APART, starts)
        logger_stamps_ns = self._logger_stamps_ns(starts)
        times_ns = _to_numpy(self._read(_TIME), np.int64)
        for i, row in enumerate(starts.tolist()):
            if gauges[i]:
                frame = Frame(
                    gauges[i],
                    values[i],
                    int(times_ns[row]),
                    None if math.isnan(rates_hz[i]) else rates_hz[i],
                    times_ns[row : row + lengths[i]].copy() if timings[i] == "stamped" else None,
                )
                yield RawFrame(
                    frame, int(arrivals[row]), sources[i], aparts[i], logger_stamps_ns.get(row)
                )

    def _values(self, shapes: Sequence[tuple[tuple[str, ...], int, str]]) -> list[NDArray[Any]]:
        """Each frame's values. Adjacent like frames share a block, which a gauge fills at once."""
        values: list[NDArray[Any]] = []
        targets: dict[str, list[tuple[int, NDArray[Any]]]] = defaultdict(list)
        row = 0
        for (gauges, length, dtype), run in groupby(shapes):
            block = np.empty((len(list(run)), len(gauges), length), dtype)
            values.extend(block)
            for position, gauge in enumerate(gauges):
                targets[gauge].append((row, block[:, position]))
            row += len(block) * length
        for gauge, places in targets.items():
            array = self._read(gauge)
            column = _to_numpy(array, np.float32 if array.type == pa.float32() else np.float64)
            for row, target in places:
                target[:] = column[row : row + target.size].reshape(target.shape)
        return values

    def _logger_stamps_ns(self, starts: NDArray[np.intp]) -> dict[int, NDArray[np.int64]]:
        """The stamps of the frames that have them, by each frame's first row."""
        array = self._read(_LOGGER_TIME)
        if array.null_count == len(array):
            return {}
        if array.null_count:
            bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
            present = bits[array.offset : array.offset + len(array)]
            counts = np.add.reduceat(present, starts, dtype=np.intp)
        else:
            counts = np.diff(starts, append=len(array))
        stamps_ns = _to_numpy(array, np.int64)
        return {
            row: stamps_ns[row : row + count].copy()
            for row, count in zip(starts.tolist(), counts.tolist(), strict=True)
            if count
        }

    def _texts(self, name: str, rows: NDArray[np.intp]) -> list[str]:
        array = self._read(name)
        words = array.dictionary.to_pylist()
        return [words[code] for code in _to_numpy(array.indices, np.int32)[rows].tolist()]

    def _read(self, name: str) -> pa.Array:
        column = self._file.read_row_group(self._index, [name], use_threads=False).column(0)
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
