"""The record of a run's calls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array

if TYPE_CHECKING:
    import pandas

MAX_BYTES = 64 * 2**20
"""For the points, and again for the outputs."""


class Evaluations:
    """Every call of ``fun`` in a run, in order; ``result.evaluations`` is one.

    Points take up to 64 MiB, and so do outputs. Past that the oldest are dropped: outputs become
    NaN, while ``value`` and ``failed`` stay as long as the point does.
    """

    __module__ = "pfcore"

    def __init__(self, calls: Array, outputs: Array, dropped: int, residuals: bool) -> None:
        self._calls, self._outputs = calls, outputs
        self._dropped, self._residuals = dropped, residuals

    def __len__(self) -> int:
        return len(self._calls)

    def __repr__(self) -> str:
        return f"<Evaluations: {len(self):,} calls, {int(self.failed.sum()):,} failed>"

    @property
    def x(self) -> Array:
        """The points, as rows."""
        return _checks.read_only(self._calls[:, 3:])

    @property
    def outputs(self) -> Array:
        """What ``fun`` returned: a row of residuals or a number for each call; NaN on failure."""
        if not self._residuals:
            return self.value
        missing = len(self) - len(self._outputs)
        return np.vstack([np.full((missing, self._outputs.shape[1]), np.nan), self._outputs])

    @property
    def value(self) -> Array:
        """Each call's number, or half the squared norm of its residuals under a given ``sigma``."""
        return _checks.read_only(self._calls[:, 0])

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Whether each call gave NaN or infinity, raised an ignored error or ran out of time."""
        return np.isnan(self.value)

    @property
    def dropped(self) -> int:
        """How many of the run's first calls are not here."""
        return self._dropped

    def to_frame(self) -> pandas.DataFrame:
        """A row for each call: ``x0``, ..., ``value``, ``failed``, and residuals ``r0``, ..."""
        import pandas

        columns: dict[str, Any] = {f"x{k}": column for k, column in enumerate(self.x.T)}
        columns |= {"value": self.value, "failed": self.failed}
        if self._residuals:
            columns |= {f"r{k}": column for k, column in enumerate(self.outputs.T)}
        index = pandas.RangeIndex(self._dropped, self._dropped + len(self), name="call")
        return pandas.DataFrame(columns, index)

    def _seed(self, row: int) -> int:
        high, low = self._calls[row, 1:3]
        return int(high) << 32 | int(low)


class _LatestRows:
    """The last rows that fit in the limit. Rows once handed out are never written again."""

    def __init__(self, rows: Array) -> None:
        self._store, self._end = rows, len(rows)

    def _most(self) -> int:
        return MAX_BYTES // (8 * max(self._store.shape[1], 1))

    def rows(self) -> Array:
        return self._store[max(self._end - self._most(), 0) : self._end]

    def add(self, rows: Array) -> None:
        if self._end + len(rows) > len(self._store):
            kept = self.rows()
            self._store = np.empty((len(kept) + len(kept) // 4 + len(rows) + 64, kept.shape[1]))
            self._store[: len(kept)], self._end = kept, len(kept)
        self._store[self._end : self._end + len(rows)] = rows
        self._end += len(rows)


class Recorder:
    def __init__(self, dim: int, residuals: bool) -> None:
        self._residuals = residuals
        # A call's value, the halves of its seed, and its point.
        self._calls = _LatestRows(np.empty((0, 3 + dim)))
        self._outputs = _LatestRows(np.empty((0, 0)))
        self._count = 0

    def add(self, points: Array, seeds: Sequence[int], outputs: Array, values: Array) -> None:
        calls = np.empty((len(points), 3 + points.shape[1]))
        calls[:, 0], calls[:, 3:] = values, points
        calls[:, 1:3] = [divmod(seed, 2**32) for seed in seeds]
        self._calls.add(calls)
        self._count += len(points)
        if self._residuals:
            # Their number is not known until a call succeeds.
            if self._outputs.rows().shape[1] != outputs.shape[1]:
                self._outputs = _LatestRows(np.empty((0, outputs.shape[1])))
            self._outputs.add(outputs)

    def skip(self, count: int) -> None:
        """Counts calls that were made before there was a record."""
        self._count += count

    def evaluations(self) -> Evaluations:
        calls, outputs = self._calls.rows(), self._outputs.rows()
        outputs = outputs[max(len(outputs) - len(calls), 0) :]
        return Evaluations(calls, outputs, self._count - len(calls), self._residuals)

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        calls, outputs = self._calls.rows(), self._outputs.rows()
        header = {"count": self._count, "calls": len(calls), "outputs": list(outputs.shape)}
        return header, {"calls": calls.flatten(), "outputs": outputs.flatten()}

    def restore(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        calls = arrays["calls"].reshape(header["calls"], self._calls.rows().shape[1])
        _checks.finite("the recorded calls", calls[:, 1:])
        self._calls = _LatestRows(calls)
        self._outputs = _LatestRows(arrays["outputs"].reshape(header["outputs"]))
        self._count = _checks.whole("count", header["count"], len(calls), 2**62)
