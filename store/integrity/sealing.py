"""The step of a migration that gives checksums to the values that are stored already.

Rows are changed in place, so spool ids and the numbers of kept frames stay as they are.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from spanlife.store import checksums, codec
from spanlife.store.database.base import Database
from spanlife.store.integrity.registry import SEALED, Blob, Sealed

_BATCH_ROWS, _BATCH_BYTES = 2000, 4 * 2**20


def seal_existing(db: Database, version: int) -> None:
    """Those that this format is the first to seal."""
    for sealed in (one for one in SEALED if one.since == version):
        width = sealed.key_width
        target = sealed.columns if isinstance(sealed, Blob) else "checksum"
        for batch in _batches(db, sealed):
            db.run_many(
                f"UPDATE {sealed.table} SET {target} = ? {sealed.where_key()}",
                [(_seal(sealed, row[width:]), *row[:width]) for row in batch],
            )


def _batches(db: Database, sealed: Sealed) -> Iterator[list[Any]]:
    where, after = "", ()
    while True:
        batch, size = [], 0
        found = db.stream(
            f"SELECT {sealed.key}, {sealed.columns} FROM {sealed.table} {where} "
            f"ORDER BY {sealed.key} LIMIT {_BATCH_ROWS}",
            after,
        )
        for row in found:
            batch.append(row)
            size += sum(len(value) for value in row if isinstance(value, bytes | str))
            if size > _BATCH_BYTES:
                break
        found.close()
        if not batch:
            return
        yield batch
        where, after = sealed.where_key(">"), batch[-1][: sealed.key_width]


def _seal(sealed: Sealed, values: Sequence[Any]) -> object:
    """What cannot be read gets a wrong checksum, and so stays damaged."""
    is_legible = sealed.is_legible(values)
    if not isinstance(sealed, Blob):
        return checksums.checksum(*values) ^ (not is_legible)
    if not isinstance(values[0], bytes):
        return values[0]
    blob = codec.seal(values[0])
    return blob if is_legible else blob[:-1] + bytes([blob[-1] ^ 1])
