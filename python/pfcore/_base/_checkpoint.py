"""The file that a run keeps up to date as it goes.

It is a saved state, followed by a journal of what has happened since. The state is written again
only when the journal has grown to half its size, so the bytes written grow as the calls do.
"""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

from pfcore._base import _files, _journal
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._base._locking import locked

_SECONDS_BETWEEN_SYNCS = 1.0


class Checkpoint:
    def __init__(self, path: _files.PathLike, kind: str = "checkpoint") -> None:
        # The function may change the working folder.
        self.path = _files.check_writable(path)
        self.shown, self._kind = path, kind
        self._users = 0
        self._state_size = self._size = 0
        self._last_sync = -_SECONDS_BETWEEN_SYNCS

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Refuses a second run on the same file."""
        refusal = (
            f"checkpoint {self.shown} is in use by another run; wait for its end, or give "
            "another path"
        )
        with contextlib.nullcontext() if self._users else locked(self.path, refusal):
            # Another run may have had the file since this one did.
            if not self._users and not (
                self.path.exists() and self.path.stat().st_size == self._size
            ):
                self.outdate()
            if not self._users:
                _files.remove_partial(self.path)
            self._users += 1
            try:
                yield
            finally:
                self._users -= 1

    def refuse_if(self, different: list[str]) -> None:
        """``different`` names the arguments that are not those of the saved run."""
        if different:
            raise ValueError(
                f"checkpoint {self.shown} belongs to another problem, with a different "
                f"{', '.join(different)}; give another path, or delete it to start afresh"
            )

    def outdate(self) -> None:
        """After a change that the journal cannot hold."""
        self._state_size = 0

    def save(self, state: State) -> None:
        self.outdate()
        _files.write(self.path, self._kind, *state)

    def record(self, event: dict[str, Any], numbers: Array, state: Callable[[], State]) -> None:
        """A tell is recorded after it has happened, and the other events before."""
        if not self._state_size or 2 * self._size > 3 * self._state_size:
            self.outdate()
            _files.write(self.path, self._kind, *state(), journal_follows=True)
            self._state_size = self._size = self.path.stat().st_size
            if "tell" in event:
                return
        state_size, self._state_size = self._state_size, 0  # An append may be cut short.
        with self.path.open("ab") as stream:
            self._size += stream.write(_journal.packed(event, numbers))
            if "tell" in event and time.monotonic() > self._last_sync + _SECONDS_BETWEEN_SYNCS:
                stream.flush()
                os.fsync(stream.fileno())
                self._last_sync = time.monotonic()
        self._state_size = state_size
