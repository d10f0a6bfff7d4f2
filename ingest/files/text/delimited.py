"""Delimited text, TOA5 and LabVIEW's included, read block by block on every core."""

import os
from bisect import bisect_left, bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from spanlife.ingest.files.columns import Column
from spanlife.ingest.files.notes import note_once
from spanlife.ingest.files.options import ReadOptions
from spanlife.ingest.files.source import Restart, Rows
from spanlife.ingest.files.stamps import date_order
from spanlife.ingest.files.text import labview
from spanlife.ingest.files.text.layout import cells_of, find_layout, holds_nothing, is_total, split
from spanlife.ingest.files.text.lines import decode, decoded_lines, line_blocks
from spanlife.ingest.files.text.parsing import NewHeader, Parser, Scanned
from spanlife.ingest.files.text.sections import Section, Sections

BLOCK_BYTES = 6 << 20
_HEAD_LINES = 200
_HEAD_BYTES, _FEWEST_HEAD_LINES = 8 << 20, 20
_MOST_BLOCK_VALUES = 1 << 22
_MOST_THREADS = 4
_FIRST_LINE = attrgetter("first_line")


class DelimitedText:
    def __init__(self, open_stream: Callable[[], BinaryIO], options: ReadOptions) -> None:
        self._open, self._options = open_stream, options
        self._head = head = self._read_head()
        stated = labview.labview_layout(head) if labview.is_labview(head) else None
        self._layout = stated or find_layout(head, options.decimal)
        sections = Sections(head, self._layout, options.date_order)
        sections.find(lambda: self._blocks(1 << 20))
        self._sections, header = sections.all, sections.header
        self.columns = [
            replace(
                column,
                zero=(header.zero if column.heading == labview.TIME_HEADING else header.start)(
                    column.index
                ),
                rate_hz=header.rate_hz(column.index),
                title_unit=header.unit,
            )
            for column in sections.columns
        ]
        self.labels: list[str] = []
        self.notes = [
            f"Line {line} was taken for part of the header: {head[line - 1][:60]!r}."
            for line in self._layout.passed_over[-1:]
        ]
        self.notes += dict.fromkeys([*header.notes, *sections.notes])
        if header.unapplied:
            self.notes.append(
                "The values count as written. These lines of the header were not applied: "
                f"{'; '.join(header.unapplied[:4])}."
            )

    def _blocks(self, block_bytes: int) -> Iterator[bytes]:
        with self._open() as stream:
            yield from line_blocks(stream, block_bytes, self._options.encoding)

    def _read_head(self) -> list[str]:
        """Enough lines to end well inside the data, however long the preamble is."""
        lines: list[str] = []
        last: deque[bool] = deque(maxlen=100)
        size_bytes = 0
        for block in self._blocks(1 << 13):
            lines += (new := decoded_lines(block))
            last += [line.lstrip(' \t",;+-.')[:1].isdigit() for line in new[-100:]]
            if len(lines) >= (_HEAD_LINES if sum(last) > 90 else 10 * _HEAD_LINES):
                break
            # Of very long lines, fewer must do.
            size_bytes += len(block)
            if size_bytes > (_HEAD_BYTES if sum(last) >= _FEWEST_HEAD_LINES else 3 * _HEAD_BYTES):
                break
        return lines

    def read(
        self, numbers: Sequence[Column], stamps: Sequence[Column], glance: bool = False
    ) -> Iterator[Rows]:
        if glance:
            yield self._glance(numbers)
            return
        order = self._options.date_order or date_order(self._dates(stamps))
        parser = Parser(self._layout, numbers, stamps, order, self.labels)
        problems: list[ValueError] = []
        bad_lines, rows_under = 0, Counter[int]()
        for block in self._scanned(parser):
            keep = self._outside_headers(block)
            parser.name_labels(block, keep)
            for row, error in self._parse_refused(parser, block, keep):
                problem = ValueError(f"line {block.first_line + row}: {error}")
                if block.share_read == 1 and row + 1 == len(keep) and self._ends_mid_line():
                    note_once(
                        self.notes, f"The last line is cut short and was left out ({problem})."
                    )
                elif isinstance(error, NewHeader):
                    raise problem
                elif not self._options.skip_bad_lines:
                    raise ValueError(
                        f"{problem}. Mend it, or leave such lines out with --skip-bad-lines."
                    )
                else:
                    problems, bad_lines = problems or [problem], bad_lines + 1
            if keep.any():
                yield self._kept_rows(block, keep, bool(stamps), rows_under)
        for problem in problems:
            note_once(self.notes, f"Left out {problem}.")
        if bad_lines > 1:
            note_once(self.notes, f"In all, {bad_lines:,} bad lines were left out.")
        self._check_length(rows_under)

    def _glance(self, numbers: Sequence[Column]) -> Rows:
        end = self._sections[1].header_line if self._sections[1:] else None
        sample = [row for row in self._layout.sample if not end or row.line < end]
        sample = sample or self._layout.sample
        values = [
            [self._layout.style.read("".join(row.cells[c.index : c.index + 1])) for row in sample]
            for c in numbers
        ]
        return Rows(np.array(values, np.float64), None, lambda row: f"line {sample[row].line}", 0.0)

    def _dates(self, stamps: Sequence[Column]) -> Iterator[tuple[int, str]]:
        """The first dates, then some from all along the file, which may settle their order."""
        for column in stamps:
            if column.stamp and column.stamp.date:
                yield from cells_of(self._layout.sample, column)
                for block in self._blocks(1 << 16):
                    last = decode(block[block.rfind(b"\n", 0, -1) + 1 :])
                    for cell in split(last, self._layout.separator)[column.index :][:1]:
                        yield 0, cell

    def _scanned(self, parser: Parser) -> Iterator[Scanned]:
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        ahead: deque[Future[Scanned]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for text, line, count, share_read in self._data_blocks():
                arrangement = self._sections[self._section_at(line)].arrangement
                ahead.append(pool.submit(parser.scan, text, line, count, arrangement, share_read))
                if len(ahead) > threads:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()

    def _section_at(self, line: int) -> int:
        return bisect_right(self._sections, line, key=_FIRST_LINE) - 1

    def _data_blocks(self) -> Iterator[tuple[bytes, int, int, float]]:
        """Text of one arrangement, its first line, how many it has, and the share read."""
        line = self._layout.first_line
        to_skip = line - 1
        # Short lines, or lines with many empty cells, take more room as arrays than as text.
        line_bytes = min(len(self._head[row.line - 1]) + 1 for row in self._layout.sample)
        block_bytes = min(BLOCK_BYTES, (1 << 20) * line_bytes // (len(self.columns) + 1))
        most_lines = 1 + _MOST_BLOCK_VALUES // (len(self.columns) + 1)
        changes = [
            b.first_line for a, b in pairwise(self._sections) if a.arrangement != b.arrangement
        ]
        with self._open() as stream:
            size = stream.seek(0, os.SEEK_END)
            waiting = None
            for block in line_blocks(stream, max(block_bytes, 1), self._options.encoding):
                if to_skip:
                    *skipped, block = block.split(b"\n", to_skip)
                    to_skip -= len(skipped)
                for part, count in _in_parts(block, line, most_lines, changes):
                    if waiting:
                        yield *waiting, min(stream.tell() / size, 0.999)
                    waiting, line = (part, line, count), line + count
            if waiting:
                yield *waiting, 1.0

    def _later_sections(self, block: Scanned) -> list[Section]:
        """Those whose header or first row may lie in the block."""
        first = max(self._section_at(block.first_line), 1)
        return self._sections[first : self._section_at(block.first_line + len(block.stamps_ns)) + 2]

    def _outside_headers(self, block: Scanned) -> NDArray[np.bool_]:
        keep, line = np.ones(len(block.stamps_ns), dtype=np.bool_), block.first_line
        for one in self._later_sections(block):
            keep[max(one.header_line - line, 0) : max(one.first_line - line, 0)] = False
        return keep

    def _parse_refused(
        self, parser: Parser, block: Scanned, keep: NDArray[np.bool_]
    ) -> Iterator[tuple[int, ValueError]]:
        """Read the lines that the scanner handed back, and yield those that are bad."""
        header = set(self._head[: self._layout.first_line - 1])
        for row, start, end in block.refused[keep[block.refused[:, 0]]].tolist():
            text = decode(block.text[start:end])
            keep[row] = False
            if holds_nothing(text) or is_total(text) or text in header:
                continue
            try:
                if parsed := parser.parse(text, block.arrangement):
                    (block.values[:, row], block.stamps_ns[row]), keep[row] = parsed, True
            except ValueError as error:
                yield row, error

    def _kept_rows(
        self, block: Scanned, keep: NDArray[np.bool_], stamped: bool, rows_under: Counter[int]
    ) -> Rows:
        values, stamps_ns, line = block.values, block.stamps_ns, block.first_line
        if not keep.all():
            values, stamps_ns = np.compress(keep, values, axis=1), stamps_ns[keep]
        counts = [(0, 0, len(stamps_ns))]
        if self._sections[1:]:
            first, last = self._section_at(line), self._section_at(line + len(keep))
            starts = [one.first_line - line for one in self._sections[first : last + 1]]
            under = first + np.searchsorted(starts, np.flatnonzero(keep), side="right") - 1
            found = np.unique(under, return_index=True, return_counts=True)
            counts = list(zip(*(one.tolist() for one in found), strict=True))
        restarts = []
        for number, row, count in counts:
            if number and not rows_under[number]:
                one = self._sections[number]
                restarts.append(Restart(row, one.zero, one.start, one.rate_hz))
            rows_under[number] += count
        return Rows(
            values,
            stamps_ns if stamped else None,
            lambda row: f"line {line + np.flatnonzero(keep)[row]}",
            block.share_read,
            restarts,
        )

    def _check_length(self, rows_under: Counter[int]) -> None:
        for number, one in enumerate(self._sections):
            if rows_under[number] < (one.claimed_rows or 0) != rows_under.total():
                note_once(
                    self.notes,
                    f"The header above line {one.first_line} claims {one.claimed_rows:,} rows, but "
                    f"{rows_under[number]:,} follow it. The file may be cut short.",
                )
                return

    def _ends_mid_line(self) -> bool:
        with self._open() as stream:
            stream.seek(max(stream.seek(0, os.SEEK_END) - 2, 0))
            return not {*b"\r\n"} & {*stream.read().replace(b"\0", b"")[-1:]}


def _in_parts(
    block: bytes, line: int, most_lines: int, changes: Sequence[int]
) -> list[tuple[bytes, int]]:
    """Each with its number of lines. A part begins at each line among the `changes`.

    Blank lines under a wide table are short as text, but each is a whole row as an array.
    """
    is_end = np.frombuffer(block, np.uint8) == ord("\n")
    count = int(np.count_nonzero(is_end))
    inside = changes[bisect_right(changes, line) : bisect_left(changes, line + count)]
    rows = sorted({*range(0, count, most_lines), *(one - line for one in inside), count})
    if len(rows) == 2:
        return [(block, count)]
    starts = np.append(0, np.flatnonzero(is_end) + 1)
    return [(block[starts[a] : starts[b]], b - a) for a, b in pairwise(rows)]
