"""What a ``Filter`` does for a ``MomentProblem``."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checkpoint import Checkpoint
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._families._registry import built_from
from pfcore._filter import _old_formats
from pfcore._filter._core_runs import filter_options
from pfcore._filter._moment_problem import MomentProblem
from pfcore._maxent._family import Family


class MomentEngine:
    def __init__(self, problem: MomentProblem, starts: Array, settings: dict[str, Any]) -> None:
        if settings["method"] == "search" or settings["max_nfev"]:
            raise ValueError("method='search' needs a FunctionProblem")
        self.problem = problem
        self.settings = settings
        self.native = _core.Filter(
            problem._move(settings["damping_factor"]), starts, filter_options(settings)
        )
        self._checkpoint: Checkpoint | None = None

    def keep_in(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint

    def particles(self) -> Array:
        return self.native.particles()

    def start(self, threads: int) -> None:
        self.native.start(self.problem._family._threads(threads))

    def step(self, threads: int, deadline: float = np.inf) -> bool:
        self.native.step(self.problem._family._threads(threads))
        if self._checkpoint:
            self._checkpoint.save(self.state())
        return True

    def drain(self) -> None:
        """Nothing runs between steps."""

    def close(self) -> None:
        """There are no workers to end."""

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        answer, nfev = self.native.answer(self.problem._family._threads(threads))
        success, message = self.problem._verdict(answer, tol)
        return {
            "x": answer.x.copy(),
            "fun": answer.value,
            "fun_stderr": answer.noise,
            "success": success,
            "message": reason + message,
            "nfev": nfev,
        }

    def identity(self) -> dict[str, Any]:
        return self.problem._description() | self.settings

    def state(self) -> State:
        return {
            "problem": self.problem._description(),
            "settings": self.settings,
        }, self.native.save()

    @classmethod
    def restored(
        cls, header: dict[str, Any], arrays: dict[str, Array], family: Family | None
    ) -> MomentEngine:
        saved = header["problem"]
        problem = MomentProblem._from_description(saved, family or built_from(saved["family"]))
        engine = cls(problem, np.zeros((1, problem.family.size)), header["settings"])
        engine.native.restore(
            _old_formats.of_a_filter(arrays) if _old_formats.is_old(arrays) else arrays
        )
        return engine
