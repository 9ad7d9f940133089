"""A lock on a file, which ends with its process however that ends.

It is a POSIX record lock, which network disks honour and forked workers do not inherit. But a
process loses that when it closes any copy of the file, so on Linux the open file has a lock too.
"""

from __future__ import annotations

import contextlib
import errno
import os
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from pfcore._base._errors import warn

# Those locks do not keep a process from its own files.
_held: dict[Path, object] = {}
_descriptors: set[int] = set()


def _let_go() -> None:
    """A forked worker shares the open file, and must not keep its lock past the parent's end."""
    while _descriptors:
        os.dup2(nothing := os.open(os.devnull, os.O_RDONLY), _descriptors.pop(), inheritable=False)
        os.close(nothing)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1)
        if sys.platform == "linux":
            second_byte = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 1, 1, 0)
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, second_byte)


@contextlib.contextmanager
def locked(path: Path, refusal: str) -> Iterator[None]:
    """Raises a ValueError with this text if another has the lock. A file beside ``path``
    carries it. Where that cannot be made, as in a read-only folder, there is no lock."""
    beside, token = path.with_name(f".{path.name[:100]}.lock"), object()
    if _held.setdefault(path, token) is not token:
        raise ValueError(refusal)
    with contextlib.ExitStack() as undo:
        undo.callback(_held.pop, path)
        try:
            stream = undo.enter_context(beside.open("ab"))
        except OSError:
            stream = None
        if stream is not None:
            try:
                _descriptors.add(stream.fileno())
                undo.callback(_descriptors.discard, stream.fileno())
                _take(stream.fileno())
                # Its last holder may have removed it in the meantime.
                if not os.path.samestat(os.fstat(stream.fileno()), beside.stat()):
                    raise ValueError(refusal)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
                    raise ValueError(refusal) from None
                warn(
                    f"the disk of {path} has no locks, so nothing keeps a second run from that file"
                )
            undo.callback(_remove, beside)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
