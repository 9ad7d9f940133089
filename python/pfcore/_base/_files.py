"""The container of every saved file: a zip of a JSON header and raw float64 arrays."""

from __future__ import annotations

import contextlib
import glob
import io
import json
import math
import os
import secrets
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from pfcore._base._checks import Array

PathLike: TypeAlias = "str | os.PathLike[str]"
State: TypeAlias = tuple[dict[str, Any], dict[str, Array]]
"""What a file holds: its header and its arrays."""

FORMAT_VERSIONS = {"model": 3, "checkpoint": 3, "posterior checkpoint": 1}
_HEADER = "header.json"
_SUFFIX = ".f64"
# Starts a file in which a journal follows the zip. The place of the zip's end comes next.
_MARK = b"pfcore journal\n"
_END = struct.Struct("<Q")
# What the zip and JSON readers, and code that trusts a header, raise on a damaged file.
_DAMAGE = (
    zipfile.BadZipFile,
    struct.error,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def without_infinities(pairs: Array) -> list[list[float | None]]:
    """Limits as JSON can hold them."""
    return [[None if math.isinf(end) else end for end in pair] for pair in pairs.tolist()]


def as_path(name: str, path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be a file's path, got {path!r}")
    return Path(path)


def check_writable(path: PathLike) -> Path:
    """The file that ``path`` leads to."""
    target = as_path("path", path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose bytes replace ``path`` only once they are all on disk."""
    target = check_writable(path)
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with partial.open("xb") as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(target, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
        _sync_folder(target.parent)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial(target: Path) -> None:
    """What a killed process left of its ``replacing``."""
    for each in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.tmp"):
        with contextlib.suppress(OSError):
            each.unlink()


def _sync_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut. Windows and some network disks cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write(
    path: PathLike,
    kind: str,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    *,
    journal_follows: bool = False,
) -> None:
    version = FORMAT_VERSIONS[kind]
    text = json.dumps(
        {"format": f"pfcore {kind}", "version": version, **header, "arrays": list(arrays)},
        allow_nan=False,
    )
    with replacing(path) as stream:
        if journal_follows:
            stream.write(_MARK + _END.pack(0))
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_HEADER), text)
            for name, array in arrays.items():
                archive.writestr(
                    zipfile.ZipInfo(name + _SUFFIX), np.asarray(array, "<f8").tobytes()
                )
        if journal_follows:
            end = stream.tell()
            stream.seek(len(_MARK))
            stream.write(_END.pack(end))


@contextlib.contextmanager
def blaming(path: PathLike, kind: str) -> Iterator[None]:
    """Reports a failure to make sense of a file's contents as damage to that file."""
    try:
        yield
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged, or is not a pfcore {kind}: {cause}") from error


def read(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, Array], bytes]:
    """The header, the flat arrays, and any journal."""
    with as_path("path", path).open("rb") as stream:
        with blaming(path, kind):
            saved: IO[bytes] = stream
            journal = b""
            if stream.read(len(_MARK)) == _MARK:
                (end,) = _END.unpack(stream.read(_END.size))
                stream.seek(0)
                whole = stream.read()
                saved, journal = io.BytesIO(whole[:end]), whole[end:]
            archive = zipfile.ZipFile(saved)
            header = json.loads(_member(archive, _HEADER))
            if header["format"] != f"pfcore {kind}":
                raise ValueError(f"it holds a {header['format']}")
            version = header["version"]
            if not isinstance(version, int) or version < 1:
                raise ValueError(f"its format version is {version!r}")
        if version > (newest := FORMAT_VERSIONS[kind]):
            raise ValueError(
                f"{path} has format version {version}, newer than the {newest} that this "
                "pfcore reads; upgrade pfcore"
            )
        with blaming(path, kind):
            arrays = {
                name: np.frombuffer(_member(archive, name + _SUFFIX), "<f8").astype(np.float64)
                for name in set(header["arrays"])
            }
        return header, arrays, journal


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    # Uncompressed entries cannot expand beyond the file's own size.
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return archive.read(name)
