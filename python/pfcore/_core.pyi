from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from numpy.typing import NDArray

from ._checks import Array

def available_cpus() -> int: ...
def available_instruction_sets() -> list[str]: ...
def default_instruction_set() -> str: ...

class Polynomial:
    def __init__(
        self, exponents: NDArray[Any], lower: Array, upper: Array, nonnegative: Sequence[int], /
    ) -> None: ...
    def statistics(self, x: Array, /) -> Array: ...
    def normalisable(self, alpha: Array, /) -> bool: ...

def substitute(exponents: NDArray[Any], matrix: Array, offset: Array, /) -> Array: ...

class Estimate:
    moments: Array
    covariance: Array
    standard_error: Array
    r_hat: float

def estimate(family: Polynomial, alpha: Array, n_samples: int, seed: int, /) -> Estimate: ...

class AxisRule:
    def __init__(self, edges: Array, order: int, /) -> None: ...
    edges: Array
    order: int

class Integrand:
    def log_z(self, alpha: Array, grid: Sequence[AxisRule], /) -> float: ...

class PolynomialIntegrand(Integrand):
    def __init__(self, family: Polynomial, /) -> None: ...

def grid_draws(
    family: Polynomial,
    alpha: Array,
    grid: Sequence[AxisRule],
    count: int,
    seed: int,
    threads: int,
    /,
) -> Array: ...

class Target:
    def draws(self, alpha: Array, count: int, seed: int, threads: int, /) -> Array: ...

class PolynomialTarget(Target):
    def __init__(self, family: Polynomial, centre: Array, /) -> None: ...

class Likelihood:
    def __init__(
        self, moments: Array, lower: Array, penalty_map: Array, penalty_diagonal: Array, /
    ) -> None: ...

class Tolerance:
    def __init__(self, relative: float, absolute: float, error_map: Array, /) -> None: ...

class Folds:
    def __init__(self, training: Array, test: Array, /) -> None: ...

class Outcome:
    name: str

class Solution:
    outcome: Outcome
    alpha: Array
    log_z: float
    log_z_error: float
    moments: Array
    relative_error: float
    covariance: Array
    variances: Array
    grid: list[AxisRule]
    effective_draws: float
    r_hat: float
    held_out: Array

def solve_exact(
    integrand: Integrand,
    likelihood: Likelihood,
    start: Array,
    tolerance: Tolerance,
    good_enough: float,
    lower: Array,
    upper: Array,
    budget: float,
    folds: Folds,
    threads: int,
    /,
) -> Solution: ...
def solve_sampled(
    target: Target,
    likelihood: Likelihood,
    start: Array,
    tolerance: Tolerance,
    budget: float,
    check_only: bool,
    folds: Folds,
    seed: int,
    threads: int,
    /,
) -> Solution: ...

class Method:
    __members__: ClassVar[dict[str, Method]]

class Resampling:
    __members__: ClassVar[dict[str, Resampling]]

class FilterOptions:
    method: Method
    resampling: Resampling
    gamma: float
    damping: float
    delay: int
    ranking: bool
    recombination: float
    jitter: float
    seed: int

class Point:
    x: Array
    value: float
    noise: float
    r_hat: float
    residuals: Array
    jacobian: Array

    replicates: Array

class Particle:
    point: Point
    stalls: int
    gain: float
    spread: float
    judged: bool
    resting: bool

class Move: ...
class Schedule: ...

class FunctionProblem:
    def __init__(
        self,
        evaluate: Callable[[int, Array, list[int], list[float]], Array],
        lower: Array,
        upper: Array,
        scale: Array,
        has_residuals: bool,
        /,
    ) -> None: ...

class FunctionMove(Move):
    def __init__(
        self, problem: FunctionProblem, name: str, has_jac: bool, ladder: bool, /
    ) -> None: ...

class Search(Schedule, Move):
    def __init__(
        self,
        problem: FunctionProblem,
        local: FunctionMove,
        origin: Array,
        budget: int,
        selection: bool,
        recombination: bool,
        screening: bool,
        /,
    ) -> None: ...

def moment_move(
    family: Polynomial, moments: Array, n_samples: int, damping_factor: float, /
) -> Move: ...

class Filter:
    def __init__(
        self, move: Move, starts: Array, options: FilterOptions, schedule: Schedule = ..., /
    ) -> None: ...
    def start(self, threads: int, /) -> None: ...
    def step(self, threads: int, /) -> None: ...
    def answer(self, threads: int, /) -> tuple[Point, int]: ...
    def particles(self) -> Array: ...
    def values(self) -> Array: ...
    def weights(self) -> Array: ...
    def damping(self) -> list[float]: ...
    def population(self) -> list[Particle]: ...
    def lineage(self) -> list[Array]: ...
    def evaluations(self) -> int: ...
    def finished(self) -> bool: ...
    def ancestors(self) -> list[int]: ...
    def history(self) -> Array: ...
    def iteration(self) -> int: ...
    def save(self) -> dict[str, Array]: ...
    def restore(self, state: Mapping[str, Array], /) -> None: ...
