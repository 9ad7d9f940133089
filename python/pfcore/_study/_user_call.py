"""One call of a user's function."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._study._names import Names, as_dict

VALUE, DERIVATIVE, MAP = range(3)
NAMES = ("fun", "jac", "move")
_LONGEST_REASON = 200


class Job(NamedTuple):
    """Points for one of the functions. There are several only for a vectorised ``fun``."""

    which: int
    points: Array
    seeds: list[int]
    extra: tuple[float, ...] = ()
    ids: Sequence[int] = ()
    """Their places in the log."""


@dataclass(frozen=True)
class Failure:
    """Stands for the output of a call that gave none."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")[:_LONGEST_REASON]
        # A program that subprocess ran gives its cause last.
        said = getattr(error, "stderr", None)
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        ending = said.strip()[-_LONGEST_REASON:] if isinstance(said, str) else ""
        return cls(f"{reason} {ending}".strip())


TIMED_OUT = Failure("ran past the timeout")
WORKER_DIED = Failure("its worker died")
NOT_FINITE = Failure("gave NaN or infinity")
PENALTY = Failure("gave a huge constant")
WRONG_LENGTH = Failure("gave another number of residuals")


@pickled
@dataclass(frozen=True)
class UserCall:
    """Gives a list with each point's output, or its ``Failure``."""

    functions: tuple[Callable[..., Any] | None, ...]
    args: tuple[Any, ...]
    pass_rng: bool
    tolerate_errors: bool
    kwargs: Mapping[str, Any] | None = None
    vectorized: bool = False
    returns_derivative: bool = False
    """Whether ``fun`` gives a pair, of its outputs and their derivative."""
    names: Names | None = None
    whole: tuple[bool, ...] = ()
    """With names, the functions get a dict, in which these variables are integers."""
    label: str = "fun"
    """The argument that gave the first function."""
    named: bool = False
    """Whether that gives its outputs by name."""
    fixed: Mapping[str, Any] | None = None
    """Further entries of the dict."""

    def __call__(self, job: Job) -> list[Any]:
        function: Any = self.functions[job.which]
        in_rows = self.vectorized and job.which == VALUE
        generators = [np.random.default_rng(seed) for seed in job.seeds if self.pass_rng]
        x, rng = (job.points, [generators]) if in_rows else (job.points[0], generators)
        point: Any = x.copy() if self.names is None else as_dict(x, self.names, self.whole)
        for name, value in (self.fixed or {}).items():
            point[name] = np.full(len(x), value) if in_rows else value
        try:
            output = function(
                point,
                *job.extra,
                *(rng if self.pass_rng else ()),
                *self.args,
                **(self.kwargs or {}),
            )
        except Exception as error:
            if not self.tolerate_errors:
                raise
            return [Failure.of(error)] if len(job.points) == 1 else self._one_by_one(job)
        if output is None:
            name = NAMES[job.which] if job.which else self.label
            raise ValueError(f"the result of {name} is None; does it lack a return?")
        count = len(job.points) if in_rows else None
        if self.named and in_rows and hasattr(output, "columns"):
            output = {name: np.asarray(output[name]) for name in output.columns}
        if job.which != VALUE or not self.returns_derivative:
            return _own_copies(output, count, self.label)
        if not (isinstance(output, tuple | list) and len(output) == 2):
            raise ValueError("with jac=True, fun must return a pair: its value and the derivative")
        return list(zip(*(_own_copies(part, count) for part in output), strict=True))

    def _one_by_one(self, job: Job) -> list[Any]:
        """So that a bad point does not take the rest of its batch with it."""
        return [
            self(Job(VALUE, x[None], [seed]))[0]
            for x, seed in zip(job.points, job.seeds, strict=True)
        ]


def _own_copies(output: Any, count: int | None, label: str = "fun") -> list[Any]:
    """A function may hand back the same buffer every time."""
    if count is None and isinstance(output, dict):
        return [{key: _own_copies(each, None)[0] for key, each in output.items()}]
    if count is None:
        return [output.copy() if isinstance(output, np.ndarray | list) else output]
    if isinstance(output, Mapping):
        columns = [_own_copies(each, count, label) for each in output.values()]
        return [dict(zip(output, row, strict=True)) for row in zip(*columns, strict=True)]
    rows = output if isinstance(output, list | tuple) else np.asanyarray(output)
    if (isinstance(rows, np.ndarray) and rows.ndim == 0) or len(rows) != count:
        raise ValueError(
            f"with vectorized=True, {label} must return a row for each of the {count} rows of "
            f"its argument, but its result has shape {np.shape(output)}"
        )
    return [_own_copies(row, None)[0] for row in rows]
