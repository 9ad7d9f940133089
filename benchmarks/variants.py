"""pfcore's search, whole or with parts switched off."""

from __future__ import annotations

from typing import Any

from scipy.optimize import Bounds

import pfcore

VARIANTS: dict[str, dict[str, Any]] = {
    "pfcore": {},
    "naive": {"naive": True},
    **{
        f"only-{move}": {"only": move}
        for move in ("evolution", "bfgs", "approximation", "surface", "lm")
    },
    "batch-32": {},
    # Real populations, with and without resampling.
    **{f"population-{count}": {"places": count} for count in (4, 16)},
    **{f"naive-{count}": {"places": count, "naive": True} for count in (4, 16)},
}


def search(
    fun: Any, x0: Any, box: Any, budget: int | None, seed: int, variant: str, **options: Any
) -> Any:
    options["batch_size"] = 32 if variant == "batch-32" else None
    problem = pfcore.FunctionProblem(fun, bounds=None if box is None else Bounds(*box.T), **options)
    problem._search_parts = VARIANTS[variant]
    return pfcore.Filter(problem, x0, "search", seed=seed, max_nfev=budget).run(progress=False)
