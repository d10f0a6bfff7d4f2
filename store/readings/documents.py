"""Small records, stored as JSON followed by its checksum."""

from functools import cache
from typing import Any

import msgspec

from spanlife.store import codec


def pack(record: object) -> bytes:
    return codec.seal(msgspec.json.encode(record))


def unpack(blob: bytes, shape: Any) -> Any:
    return _decoder(shape).decode(codec.unseal(blob))


@cache
def _decoder(shape: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(shape)
