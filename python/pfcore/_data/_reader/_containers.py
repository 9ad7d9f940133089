"""The first step in reading a table: bytes, and then text, from a file, a pipe or an archive."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from pfcore._base import _checks

Opener: TypeAlias = Callable[[], Any]
"""Gives a new stream of the same bytes, so that a large file is never held whole."""

DAMAGED = (EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
ZIP = b"PK\x03\x04"
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh.1AY": bz2, b"\xfd7zXZ\x00": lzma}
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (b"\xff\xfe", b"\xfe\xff"),
}
_BLOCK = 2**20


def opener(path: Path) -> Opener:
    """Unpacks anything but a spreadsheet. The path "-" is standard input."""
    held = None
    if not path.is_file():
        held = path.read_bytes() if str(path) != "-" else sys.stdin.buffer.read()

    def source() -> Any:
        return path if held is None else io.BytesIO(held)

    def plain() -> Any:
        return path.open("rb") if held is None else source()

    start = first_bytes(plain)
    if start.startswith(ZIP):
        with zipfile.ZipFile(source()) as archive:
            names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
        if any(name.startswith("xl/workbook") for name in names):
            return plain
        if len(names) != 1:
            raise ValueError(f"it is a zip of {len(names)} files, not one table; unpack it")
        return lambda: zipfile.ZipFile(source()).open(names[0])
    packer = next((each for magic, each in _PACKED.items() if re.match(magic, start)), None)
    return (lambda: packer.open(source())) if packer else plain


def first_bytes(open_bytes: Opener) -> bytes:
    with open_bytes() as stream:
        return stream.read(1000)


def utf8_blocks(open_bytes: Opener, notes: list[str]) -> Iterator[bytes]:
    """Whole lines, a few thousand at a time."""
    start, size = first_bytes(open_bytes), 0
    encoding = next((name for name, marks in _MARKS.items() if start.startswith(marks)), None)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    with io.TextIOWrapper(open_bytes(), encoding) if encoding else open_bytes() as stream:
        stream.read(3 * start.startswith(codecs.BOM_UTF8))
        while lines := stream.read(_BLOCK) + stream.readline(64 * _BLOCK):
            block = (lines.encode() if isinstance(lines, str) else lines).rstrip(b"\x00\x1a")
            _checks.within_memory("unpacking it", size := size + len(block))
            if 0 in block:
                raise ValueError("it is a binary file, not a text table")
            try:
                block.isascii() or block.decode()
            except UnicodeDecodeError:
                # Digits are the same in every code page, so only words can come out wrong.
                block = block.decode("cp1252", "replace").encode()
                notes.append("the file is not UTF-8, so its names were read as Windows-1252")
            yield block


def as_text(block: bytes) -> str:
    return block.decode().replace("\r\n", "\n").replace("\r", "\n")
