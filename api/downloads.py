"""Files to save: CSV in which no text can be taken for a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fastapi.responses import StreamingResponse

from spanlife.core.spreadsheets import as_text_cell

_CHUNK_CHARACTERS = 65_536


class Csv(StreamingResponse):
    media_type = "text/csv"


def attachment(name: str) -> dict[str, str]:
    """Names are made of ids, which are plain ASCII."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def table(name: str, rows: Iterable[Sequence[Any]]) -> Csv:
    return Csv(_lines(rows), headers=attachment(f"{name}.csv"))


def _lines(rows: Iterable[Sequence[Any]]) -> Iterator[str]:
    text = io.StringIO()
    text.write("\ufeff")  # Without it, Excel reads UTF-8 as the local code page.
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row])
        if text.tell() > _CHUNK_CHARACTERS:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()
