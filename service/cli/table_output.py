"""Write chunks of columns to a CSV or Parquet file that appears whole or not at all."""

from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Self

import polars as pl
import pyarrow.parquet as pq

from spanlife.core.spreadsheets import as_text_cell
from spanlife.operations.export import Columns, as_frame


class TableFile:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".csv", ".parquet"):
            raise ValueError(f"{path} must end in .csv or .parquet")
        if not path.parent.is_dir():
            raise ValueError(f"the folder {path.parent} does not exist")
        self.rows = 0
        self._path, self._is_csv = path, path.suffix.lower() == ".csv"
        self._partial = path.with_name(f".{path.name}.partial")
        self._file = self._partial.open("wb")
        self._writer: pq.ParquetWriter | None = None

    def __enter__(self) -> Self:
        return self

    def add(self, labels: Mapping[str, str], columns: Columns) -> None:
        if self._is_csv:
            labels = {key: as_text_cell(text) for key, text in labels.items()}
        table = as_frame(labels, columns)
        self.rows += len(table)
        if self._is_csv:
            first = not self._file.tell()
            table.write_csv(self._file, include_header=first, datetime_format="%FT%T%.fZ")
        else:
            chunk = table.to_arrow(compat_level=pl.CompatLevel.oldest())
            self._writer = self._writer or pq.ParquetWriter(
                self._file, chunk.schema, compression="zstd"
            )
            self._writer.write_table(chunk)

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        try:
            with self._file:
                if self._writer:
                    self._writer.close()
                elif not self._is_csv:
                    pl.DataFrame().write_parquet(self._file)
            if kind is None:
                self._partial.replace(self._path)
        finally:
            self._partial.unlink(missing_ok=True)
