"""``least_squares`` and ``minimize``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Seed
from pfcore._base._files import PathLike
from pfcore._filter import _scipy_habits
from pfcore._filter._filter import Filter
from pfcore._study._function import FunctionProblem

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, Any] | None = None,
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    max_nfev: int | None = None,
    seed: Seed = None,
    workers: Any = 1,
    callback: Callable[..., object] | None = None,
    checkpoint: PathLike | None = None,
    args: Any = (),
    move: str | Callable[..., Any] | None = None,
    pass_rng: bool = False,
    on_error: str = "raise",
    time_limit: float | None = None,
    progress: bool = True,
    x_scale: Any = None,
    integrality: ArrayLike | Mapping[str, bool] | None = None,
    constraints: Any = (),
    sigma: ArrayLike | str | None = None,
    kwargs: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    timeout: float | None = None,
    evaluations: Any = None,
    asynchronous: bool = False,
    objective: str | None = None,
    limits: Mapping[str, Any] | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
) -> OptimizeResult:
    """Minimise half the squared norm of the mean of the noisy residuals ``fun(x)``, globally.

    Args:
        x0: A start, or several as rows. It may be left out if ``bounds`` are finite. A dict
            names the variables, and ``fun`` then gets a dict.
        bounds: A SciPy ``Bounds``, ``(lower, upper)``, or a dict with a pair for each name.
        max_nfev: The most calls of ``fun``. The default is 200 (n + 1).
        callback: Called with the ``Filter`` after each step, or with the result so far if its
            one parameter is named ``intermediate_result``. Returning True or raising StopIteration
            ends the run.
        checkpoint: A file that is written after every call, and resumed from if it is there,
            with the same ``max_nfev`` or a larger one.
        time_limit: Seconds after which no new batch is started.
        evaluations: Earlier calls to start from: a result's ``evaluations``, their frame, or
            ``(x, outputs)``. They cost no budget.

    The other arguments are those of ``FunctionProblem``.

    Returns:
        ``x``, and by name in ``params``; the mean residuals ``fun`` and their ``fun_stderr``;
            ``cost`` and ``cost_stderr``; ``jac``; ``cov``, the covariance of x; the other
            ``minima`` found; ``success``, ``status``, ``message``, ``nit``, ``nfev``, ``njev``,
            ``nfail``, ``history``, the ``evaluations`` and the ``filter``. Its ``summary()`` and
            ``plot()`` show them, and ``interval()`` gives profile intervals. With ``objective``
            it has each output's ``means`` and ``means_stderr``; with ``limits`` their
            ``shadow_prices``; and with categories the ``next_best`` level of each.
    """
    return _search(**locals(), residuals=True)


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, Any] | None = None,
    *,
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    max_nfev: int | None = None,
    seed: Seed = None,
    workers: Any = 1,
    callback: Callable[..., object] | None = None,
    checkpoint: PathLike | None = None,
    args: Any = (),
    move: str | Callable[..., Any] | None = None,
    pass_rng: bool = False,
    on_error: str = "raise",
    time_limit: float | None = None,
    progress: bool = True,
    x_scale: Any = None,
    integrality: ArrayLike | Mapping[str, bool] | None = None,
    constraints: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    timeout: float | None = None,
    evaluations: Any = None,
    asynchronous: bool = False,
    objective: str | None = None,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise the mean of the noisy scalar ``fun(x)``, globally.

    It is like ``least_squares``, but ``bounds`` is a SciPy ``Bounds`` or a ``(min, max)`` pair for
    each variable, ``max_nfev`` is 500 (n + 1) by default, and the result's ``fun`` is a number.

    It can be the ``method`` of ``scipy.optimize.minimize``, whose ``options`` may then hold any of
    these arguments, and ``maxfev`` and ``maxiter``. Only SciPy may pass other ``options``.
    """
    given = {name: value for name, value in locals().items() if name != "options"}
    return _search(**given | _scipy_habits.changes(given, options))


def _search(
    fun: Callable[..., Any],
    x0: Any,
    max_nfev: int | None,
    seed: Seed,
    checkpoint: PathLike | None,
    evaluations: Any,
    callback: Any,
    time_limit: float | None,
    progress: bool,
    max_iter: int | None = None,
    callback_takes_x: bool = False,
    **of_problem: Any,
) -> OptimizeResult:
    _checks.function("fun", fun)
    problem = FunctionProblem(fun, **of_problem)
    callback = _scipy_habits.adapted(callback, callback_takes_x)
    search = Filter(
        problem,
        x0,
        "search",
        seed=seed,
        max_nfev=max_nfev,
        checkpoint=checkpoint,
        evaluations=evaluations,
    )
    return search.run(max_iter, callback=callback, time_limit=time_limit, progress=progress)
