"""Files to save: CSV that is streamed, and in which no text can be taken for a formula.

A client may read slowly or not at all, so the rows must come from no open snapshot.
"""

import asyncio
import csv
import io
import threading
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

from fastapi import HTTPException, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from spanlife.core.spreadsheets import as_text_cell
from spanlife.operations.workbooks import XLSX

MOST_AT_ONCE = 64
LONGEST_STALL_S = 600.0
_CHUNK_CHARACTERS = 65_536
_CUT_SHORT = b"error: this download failed here, and the rows above are not all\r\n"
_places = threading.BoundedSemaphore(MOST_AT_ONCE)

Rows = Generator[Sequence[Any], None, None]


class Csv(StreamingResponse):
    """A failure before the first rows gets an error reply. A later one breaks the connection."""

    media_type = "text/csv"

    def __init__(self, name: str, rows: Rows, status_code: int = 200) -> None:
        self._lines = _lines(rows)
        super().__init__(self._lines, status_code, attachment(f"{name}.csv"))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unless_stalled(message: Message) -> None:
            try:
                await asyncio.wait_for(send(message), LONGEST_STALL_S)
            except TimeoutError:
                cause = f"{scope['path']}: the client read nothing for {LONGEST_STALL_S:g} s"
                raise TimeoutError(cause) from None

        if not _places.acquire(blocking=False):
            raise HTTPException(503, f"{MOST_AT_ONCE} downloads are under way: try again later")
        try:
            await run_in_threadpool(next, self._lines)
            await super().__call__(scope, receive, send_unless_stalled)
        finally:
            _places.release()
            self._lines.close()


class CsvFile(Response):
    media_type = "text/csv"


class Workbook(Response):
    media_type = XLSX


class Pdf(Response):
    media_type = "application/pdf"


def attachment(name: str) -> dict[str, str]:
    """Names are made of ids, which are plain ASCII."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _lines(rows: Rows) -> Generator[bytes, None, None]:
    """The first item is empty, and comes once the first rows have been read."""
    with closing(rows):
        chunks = _chunks(rows)
        first = next(chunks)
        yield b""
        yield first
        try:
            yield from chunks
        except Exception:
            # Behind a proxy that speaks HTTP/1.0, a broken connection looks like the file's end.
            yield _CUT_SHORT
            raise


def _chunks(rows: Rows) -> Generator[bytes, None, None]:
    text = io.StringIO()
    text.write("\ufeff")  # Without it, Excel reads UTF-8 as the local code page.
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([as_text_cell(cell) if isinstance(cell, str) else cell for cell in row])
        if text.tell() > _CHUNK_CHARACTERS:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()
