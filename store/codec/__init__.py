"""The ledger's binary values, all little-endian. docs/reference/ledger.md describes each layout."""

import numpy as np

from spanlife.core.frame import Frame
from spanlife.counting.stretches import Stretches
from spanlife.store.codec import format_1
from spanlife.store.codec.frames import (
    FRAME_HEAD_BYTES,
    pack_bare_frame,
    pack_frame,
    pack_placing,
    unpack_bare_frame,
    unpack_frame,
    unpack_placing,
    unpacked_bytes,
)
from spanlife.store.codec.overlaps import pack_overlap, unpack_overlap
from spanlife.store.codec.seals import GIVEN_UP, is_sealed, seal, unseal
from spanlife.store.codec.stretches import pack_stretches, unpack_stretches
from spanlife.store.codec.summaries import pack_summary, unpack_summary

__all__ = [
    "FRAME_HEAD_BYTES",
    "GIVEN_UP",
    "is_sealed",
    "pack_bare_frame",
    "pack_frame",
    "pack_overlap",
    "pack_placing",
    "pack_stretches",
    "pack_summary",
    "seal",
    "unpack_bare_frame",
    "unpack_frame",
    "unpack_overlap",
    "unpack_placing",
    "unpack_stretches",
    "unpack_summary",
    "unpacked_bytes",
    "unseal",
    "warm_up",
]


def warm_up() -> None:
    """Compile or load the kernels, with those that read format 1."""
    unpack_frame(pack_frame(Frame(("g",), np.zeros((1, 100)), 0, 100.0)))
    unpack_stretches(pack_stretches(Stretches.empty()))
    format_1.stretches(bytes(2), 0, 0)
