"""The checksum that ends every binary value."""

import struct
import zlib
from typing import TypeGuard

from spanlife.store.errors import StoreDamaged

_CHECKSUM = struct.Struct("<I")
SEAL_BYTES = _CHECKSUM.size

GIVEN_UP = bytes(SEAL_BYTES)
"""No bytes, sealed. It takes the place of a damaged value whose row must stay."""


def seal(body: bytes) -> bytes:
    return body + _CHECKSUM.pack(zlib.crc32(body))


def unseal(blob: bytes, least_bytes: int = 0) -> bytes:
    """Raises StoreDamaged unless it is what `seal` gave for a body of at least that size."""
    if not is_sealed(blob) or len(blob) < least_bytes + SEAL_BYTES:
        raise StoreDamaged(
            "a stored value fails its checksum: run `spanlife verify`, and restore a backup"
        )
    return blob[:-SEAL_BYTES]


def is_sealed(blob: object) -> TypeGuard[bytes]:
    """Damage can also change a value's type."""
    # The CRC-32 of any bytes followed by their own CRC-32 is this constant.
    return isinstance(blob, bytes) and zlib.crc32(blob) == 0x2144DF1C
