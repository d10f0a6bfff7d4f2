"""A request's body as a temporary file, never held whole in memory."""

import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

_LONGEST_NAME_BYTES = 255
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f/\\:]")

FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
"""As `openapi_extra`: the body is a file."""
Who = Annotated[str | None, Query(max_length=100, description="For the audit log, with no tokens.")]


@asynccontextmanager
async def uploaded(request: Request, name: str) -> AsyncIterator[Path]:
    """The file bears the name, as an import records it. The guard limits its size."""
    name = _NOT_IN_A_NAME.sub("_", name)
    if not name.strip(". ") or len(name.encode()) > _LONGEST_NAME_BYTES:
        raise ValueError(f"`name` must be a file's name, of {_LONGEST_NAME_BYTES} bytes at most")
    with TemporaryDirectory(prefix="spanlife-upload-") as folder:
        await _receive(request, path := Path(folder, name))
        try:
            yield path
        except ValueError as error:
            # The caller knows the file by its name alone.
            error.args = (str(error).replace(folder + os.sep, ""),)
            raise


async def _receive(request: Request, path: Path) -> None:
    try:
        with await run_in_threadpool(path.open, "wb") as file:
            async for chunk in request.stream():
                await run_in_threadpool(file.write, chunk)
    except ClientDisconnect:
        raise HTTPException(400, "the upload was cut short") from None
    except OSError as error:
        raise HTTPException(503, f"the upload cannot be stored: {error.strerror}") from None
