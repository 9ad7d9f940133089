"""Records that are appended to a file one at a time, so that a crash can tear only the last."""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfcore._base._checks import Array

Event = tuple[dict[str, Any], Array]
_LEAD = struct.Struct("<QI")  # The length of what follows, and its CRC-32.


def packed(fields: dict[str, Any], numbers: Array) -> bytes:
    body = json.dumps(fields).encode() + b"\n" + np.asarray(numbers, "<f8").tobytes()
    return _LEAD.pack(len(body), zlib.crc32(body)) + body


def unpacked(records: bytes) -> Iterator[Event]:
    """Up to the first one that is not whole."""
    place = 0
    while place + _LEAD.size <= len(records):
        length, check = _LEAD.unpack_from(records, place)
        place += _LEAD.size + length
        body = records[place - length : place]
        if not body or len(body) != length or zlib.crc32(body) != check:
            return
        text, _, numbers = body.partition(b"\n")
        yield json.loads(text), np.frombuffer(numbers, "<f8").astype(np.float64)
