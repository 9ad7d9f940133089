"""A lock on a file, which ends with its process however that ends.

It is a POSIX record lock, since forked workers would inherit the ``flock`` that libraries use.
"""

from __future__ import annotations

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Those locks do not keep a process from its own files.
_held: dict[Path, object] = {}


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def locked(path: Path, refusal: str) -> Iterator[None]:
    """Raises a ValueError with this text if another has the lock. A file beside ``path``
    carries it.
    Where that cannot be made or locked, as in a read-only folder, there is no lock."""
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
                _take(stream.fileno())
                # Its last holder may have removed it in the meantime.
                if not os.path.samestat(os.fstat(stream.fileno()), beside.stat()):
                    raise ValueError(refusal)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
                    raise ValueError(refusal) from None
            undo.callback(_remove, beside)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
