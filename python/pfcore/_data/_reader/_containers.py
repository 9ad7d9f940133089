"""The first step in reading a table: bytes, and then text, from a file, a pipe or an archive."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

DAMAGED = (EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
ZIP = b"PK\x03\x04"
MOST_UNPACKED = 2**30
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh.1AY": bz2, b"\xfd7zXZ\x00": lzma}
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def unpacked(path: Path) -> bytes:
    """Anything but a spreadsheet. The path "-" is standard input."""
    data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    packer = next((each for magic, each in _PACKED.items() if re.match(magic, data)), None)
    if packer:
        stream = packer.open(io.BytesIO(data))
        _check_size(stream.seek(MOST_UNPACKED + 1))
        stream.seek(0)
        return bytes(stream.read())
    if not data.startswith(ZIP):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(sum(each.file_size for each in archive.infolist()))
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    if any(name.startswith("xl/workbook") for name in names):
        return data
    if len(names) != 1:
        raise ValueError(f"it is a zip of {len(names)} files, not one table; unpack it")
    return archive.read(names[0])


def _check_size(size: int) -> None:
    if size > MOST_UNPACKED:
        raise ValueError("it unpacks to more than 1 GiB; unpack it yourself")


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """With plain line ends. pandas parses bytes fastest, and most files need no copy."""
    if encoding is None:
        # Asked at once, it ranks some valid UTF-8 behind its mojibake in Windows-1252.
        best = from_bytes(data, cp_isolation=_UNICODE).best()
        best = best or from_bytes(data, threshold=0.5, cp_isolation=["cp1252"]).best()
        if best is None:
            raise ValueError(
                "it is not text in UTF-8, UTF-16, UTF-32 or Windows-1252; see --encoding"
            )
        if (encoding := best.encoding) == "cp1252" and not data.isascii():
            notes.append(
                "the file was read as Windows-1252; if its words look wrong, see --encoding"
            )
    try:
        data = data if encoding == "utf_8" else data.decode(encoding).encode()
    except LookupError:
        raise ValueError(f"--encoding is {encoding!r}, which is unknown") from None
    data = data.removeprefix("\ufeff".encode()).rstrip(b"\x00\x1a")
    if 0 in data:
        raise ValueError("it is a binary file, not a text table")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
