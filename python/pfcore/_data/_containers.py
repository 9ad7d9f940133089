"""Getting a table's bytes out of a file, a pipe or an archive."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pfcore._base import _checks

_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ZIP = b"PK\x03\x04"


def read_bytes(path: Path) -> bytes:
    """Unpacked, unless it is a spreadsheet. The path "-" is standard input."""
    raw = sys.stdin.buffer.read() if str(path) == "-" and not path.exists() else path.read_bytes()
    try:
        if raw.startswith(_ZIP) and not is_spreadsheet(raw):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            names = [
                name
                for name in archive.namelist()
                if not name.endswith("/") and not name.startswith("__MACOSX/")
            ]
            if len(names) != 1:
                raise ValueError(f"{path} is a zip of {len(names)} files, not one table; unpack it")
            return _within_memory(archive.open(names[0]), path)
        start = b"BZh9" + raw[4:7] if raw.startswith(b"BZh") else raw
        for magic, opener in _COMPRESSED.items():
            if start.startswith(magic):
                return _within_memory(opener(io.BytesIO(raw)), path)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"cannot unpack {path}: {error}") from None
    return raw


def is_spreadsheet(raw: bytes) -> bool:
    return raw.startswith(_ZIP) and b"xl/workbook" in raw


def _within_memory(stream: Any, path: Path) -> bytes:
    blocks: list[bytes] = []
    while block := stream.read(2**24):
        blocks.append(block)
        _checks.within_memory(f"unpacking {path}", 2**24 * len(blocks))
    return b"".join(blocks)
