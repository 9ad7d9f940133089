import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, overload

from numpy.typing import NDArray

from pfcore._base._checks import Array

FOLDS: int

def available_instruction_sets() -> list[str]: ...
def default_instruction_set() -> str: ...

class Polynomial:
    def __init__(self, exponents: NDArray[Any], lower: Array, upper: Array, /) -> None: ...
    def statistics(self, x: Array, /) -> Array: ...
    def minima_between(
        self, alpha: Array, inner: Array, lower: Array, upper: Array, starts: int, /
    ) -> list[Array]: ...

def substitute(exponents: NDArray[Any], matrix: Array, offset: Array, /) -> Array: ...

_Batch = Callable[[Array], Array]

class Image:
    v: Array
    x: Array
    log_jacobian: Array

class Chart:
    def __init__(
        self, lower: Array, upper: Array, centre: Array, width: Array, mixing: Array, /
    ) -> None: ...
    def image(self, t: Array, /) -> Image: ...
    def v_of_x(self, x: Array, /) -> Array: ...
    def y_of_v(self, v: Array, /) -> Array: ...
    def t_of_x(self, x: Array, /) -> Array: ...

class ChartedFamily:
    def __init__(
        self,
        potentials: _Batch,
        log_reference: _Batch | None,
        chart: Chart,
        shift: Array,
        basis: Array,
        log_offset: float,
        /,
    ) -> None: ...
    def table(self, t: Array, /) -> tuple[Array, Array]: ...
    def log_density(self, t: Array, alpha: Array, /) -> Array: ...

class Measure: ...

class TableMeasure(Measure):
    def __init__(self, potentials: Array, log_weights: Array, /) -> None: ...

class RowMeasure(Measure):
    def __init__(
        self,
        columns: tuple[Array, ...],
        centre: Array,
        scale: Array,
        log_weights: Array,
        least: float,
        most: float,
        /,
    ) -> None: ...
    def shares(self) -> Array: ...
    def sums(self, alpha: Array, threads: int, /) -> tuple[Array, Array]: ...

class PseudoLikelihood(Measure):
    def __init__(self, rows: Array, weights: Array, /) -> None: ...

class Enumeration(Measure):
    def __init__(self, spins: int, log_weights: Array, /) -> None: ...
    def probabilities(self, alpha: Array, /) -> Array: ...

class Estimate:
    moments: Array
    covariance: Array
    standard_error: Array
    r_hat: float

class AxisRule:
    def __init__(self, edges: Array, order: int, /) -> None: ...
    edges: Array
    order: int

class Integrand:
    def lowest_energy(self, alpha: Array, /) -> float: ...
    def log_z(self, alpha: Array, grid: Sequence[AxisRule], /) -> float: ...

class PolynomialIntegrand(Integrand):
    def __init__(self, family: Polynomial, /) -> None: ...

class ChartedIntegrand(Integrand):
    def __init__(self, family: ChartedFamily, negligible: float, /) -> None: ...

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
    def admits(self, alpha: Array, /) -> bool: ...
    def estimate(self, alpha: Array, n_samples: int, seed: int, /) -> Estimate: ...
    def draws(self, alpha: Array, count: int, seed: int, threads: int, /) -> Array: ...

class PolynomialTarget(Target):
    def __init__(self, family: Polynomial, centre: Array, /) -> None: ...

class ChartedTarget(Target):
    def __init__(self, family: ChartedFamily, /) -> None: ...

class StateTarget(Target):
    def __init__(self, potentials: Array, log_weights: Array, /) -> None: ...

class IsingTarget(Target):
    def __init__(self, independent: Array, log_reference: _Batch | None, /) -> None: ...

class Likelihood:
    def __init__(
        self,
        moments: Array,
        lower: Array,
        penalty_map: Array,
        penalty_diagonal: Array,
        signs: Array,
        /,
    ) -> None: ...

class Tolerance:
    def __init__(self, relative: float, absolute: float, error_map: Array, /) -> None: ...

class Folds:
    def __init__(self, training: Array, test: Array, /) -> None: ...

class Outcome(enum.Enum):
    converged = ...
    no_maximiser = ...
    constrained = ...
    collapsed = ...
    on_boundary = ...
    infeasible = ...
    chains_disagree = ...
    hidden_mode = ...
    out_of_budget = ...
    stalled = ...

class Solution:
    outcome: Outcome
    relative_error: float
    alpha: Array
    log_z: float
    log_z_error: float
    moments: Array
    covariance: Array
    variances: Array
    multiplier_variances: Array
    escape: Array
    grid: list[AxisRule]
    effective_draws: float
    r_hat: float
    held_out: Array

def newton(
    measure: Measure,
    likelihood: Likelihood,
    start: Array,
    max_steps: int,
    decrement: float,
    threads: int,
    /,
) -> tuple[Array, bool]: ...
def solve_finite(
    measure: Measure, likelihood: Likelihood, start: Array, tolerance: Tolerance, threads: int, /
) -> Solution: ...
def solve_exact(
    integrand: Integrand,
    likelihood: Likelihood,
    start: Array,
    tolerance: Tolerance,
    good_enough: float,
    lower: Array,
    upper: Array,
    budget: float,
    breaks: Array,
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
    particles: int,
    guess: Array,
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

class Move: ...

class FunctionTraits:
    def __init__(self, has_residuals: bool, has_derivative: bool, takes_seeds: bool, /) -> None: ...

class Loss:
    def __init__(self, name: str, scale: float, /) -> None: ...
    def undo(self, shortened: Array, /) -> Array: ...
    def weights(self, residuals: Array, /) -> Array: ...
    def slopes(self, residuals: Array, /) -> Array: ...

class FunctionProblem:
    unordered: Array
    loss: Loss
    def __init__(
        self,
        lower: Array,
        upper: Array,
        scale: Array,
        traits: FunctionTraits,
        whole: Array,
        logarithmic: Array,
        scale_given: Array,
        excess: Callable[[Array], Array] | None,
        /,
    ) -> None: ...
    def set_limits(self, lower: Array, upper: Array, /) -> None: ...
    def allowed_starts(self, starts: Array, /) -> Array: ...

def moment_move(
    target: Target, lower: Array, moments: Array, n_samples: int, damping_factor: float, /
) -> Move: ...

class _Run:
    def particles(self) -> Array: ...
    def values(self) -> Array: ...
    def weights(self) -> Array: ...
    def damping(self) -> list[float]: ...
    def best(self) -> Point: ...
    def lineage(self) -> list[Array]: ...
    def evaluations(self) -> int: ...
    def finished(self) -> bool: ...
    def ancestors(self) -> list[int]: ...
    def history(self) -> Array: ...
    def iteration(self) -> int: ...
    def save(self) -> dict[str, Array]: ...
    def restore(self, state: Mapping[str, Array], /) -> None: ...

class Filter(_Run):
    def __init__(self, move: Move, starts: Array, options: FilterOptions, /) -> None: ...
    def start(self, threads: int, /) -> None: ...
    def step(self, threads: int, /) -> None: ...
    def answer(self, threads: int, /) -> tuple[Point, int]: ...

_Requests = tuple[list[int], list[int], Array, list[int], list[float]]

class AskTell(_Run):
    def ask(self, count: int, /) -> _Requests: ...
    def ask_batch(self, most: int, /) -> _Requests: ...
    def out(self) -> _Requests: ...
    def requests(self, ids: Sequence[int], /) -> _Requests: ...
    def tell(
        self, id: int, outputs: Array, seconds: float, reason: int, others: Array, /
    ) -> None: ...
    def enter(self, x: Array, given: Array, seed: int, charged: bool, /) -> int: ...
    def set_sigma(self, deviations: Array, factor: Array, /) -> None: ...
    def whitening(self) -> tuple[Array, Array]: ...
    def measurements(self) -> dict[str, Any]: ...
    def others_at(self, x: Array, /) -> Array: ...
    def penalties(self) -> int: ...
    def entries(self) -> int: ...
    def completed(self) -> int: ...
    def has_measured_starts(self) -> bool: ...

class FunctionFilter(AskTell):
    def __init__(
        self,
        problem: FunctionProblem,
        starts: Array,
        options: FilterOptions,
        move: str,
        damping_factor: float,
        most_bytes: int,
        /,
    ) -> None: ...
    def answer(self, have_told: Callable[[list[int]], bool], /) -> tuple[Point, int]: ...

class Simulations(AskTell):
    def __init__(self, dim: int, /) -> None: ...
    def queue(self, x: Array, seed: int, /) -> None: ...
    def queued(self) -> int: ...
    def charged(self) -> int: ...

class Checks:
    tested: int
    missed: int
    log_densities: Array
    shortfall: float
    nearby_ranks: Array

class LearntLikelihood:
    @overload
    def __init__(
        self,
        parameters: Array,
        outputs: Array,
        quiet: Array,
        observed: Array,
        cloud: Array,
        whole: Any,
        thorough: bool,
        seed: int,
        threads: int,
        /,
    ) -> None: ...
    @overload
    def __init__(self, numbers: Array, /) -> None: ...
    def numbers(self) -> Array: ...
    def informed(self) -> bool: ...
    def ties(self) -> int: ...
    def log_at(self, parameters: Array, /) -> Array: ...
    def log_density_at(self, parameters: Array, /) -> Array: ...
    def draw(
        self,
        log_prior: Callable[[Array], Array],
        power: float,
        count: int,
        seed: int,
        threads: int,
        /,
    ) -> Array: ...
    def redraw(
        self,
        log_prior: Callable[[Array], Array],
        points: Array,
        count: int,
        seed: int,
        threads: int,
        /,
    ) -> Array: ...
    def scouts(self, count: int, follow: bool, seed: int, /) -> Array: ...
    def checks(self, threads: int, /) -> Checks: ...

class SearchOptions:
    def __init__(self, move: str, /) -> None: ...
    budget: int
    batch_size: int
    resampling: Resampling
    damping: float
    gamma: float
    damping_factor: float
    seed: int
    whiten: bool
    naive: bool
    least_places: int
    def use_only(self, move: str, /) -> None: ...

class Status:
    value: int

class Answer:
    point: Point
    status: Status
    deviations: Array
    standings: Array
    prices: Array
    event_variances: Array
    runners_up: Array
    def slope_errors(self) -> tuple[Array, Array]: ...

class Search(AskTell):
    def __init__(
        self, problem: FunctionProblem, starts: Array, options: SearchOptions, most_bytes: int, /
    ) -> None: ...
    def raise_budget(self, budget: int, /) -> None: ...
    def set_batch_size(self, size: int, /) -> None: ...
    def answer(self) -> Answer: ...
    def explain(self) -> str: ...
    def minima(self) -> list[Point]: ...

class Margin:
    @property
    def alpha(self) -> Array: ...
    @property
    def log_z(self) -> float: ...
    @property
    def spikes(self) -> Array: ...
    def log_density(self, x: Array, /) -> Array: ...
    def cdf(self, x: Array, /) -> Array: ...
    def quantile(self, shares: Array, /) -> Array: ...

class FlexibleDensity:
    margins: list[Margin]
    strengths: Array
    coordinates: list[int]
    def __init__(self, source: dict[str, Array] | list[Margin], /) -> None: ...
    def write(self) -> dict[str, Array]: ...
    def potentials(self, rows: Array, /) -> Array: ...
    def log_height(self, rows: Array, /) -> Array: ...
    def restricted(self, columns: list[int], /) -> FlexibleDensity: ...
    def acceptances(self, rows: Array, /) -> Array: ...
    def proposals(self, count: int, threads: int, /) -> Array: ...
    def impute(self, known: Array, drawn: bool, seed: int, threads: int, /) -> Array: ...
    def normalise(
        self, aim: float, most_draws: float, seed: int, threads: int, /
    ) -> tuple[float, float, float]: ...
    def sample(self, count: int, seed: int, threads: int, /) -> Array: ...

class WeightedColumn:
    def __init__(self, values: Array, weights: Array, count: float, /) -> None: ...

class MarginFit:
    margin: Margin
    converged: bool
    moments: Array
    standard_errors: Array
    error: float
    parameters: float

class DependenceFit:
    density: FlexibleDensity
    moments: Array
    standard_errors: Array
    components: Array

def fit_margin(
    sample: WeightedColumn,
    whole: WeightedColumn,
    support: tuple[float, float],
    step: float,
    threads: int,
    /,
) -> MarginFit: ...
def fit_dependence(
    margins: list[MarginFit], rows: Array, weights: Array, threads: int, /
) -> DependenceFit: ...
def with_spikes(smooth: MarginFit, spikes: Array, shares: Array, count: float, /) -> MarginFit: ...

class Cells:
    def __init__(self, lower: Array, upper: Array, labels: Array, /) -> None: ...

class LatentMixture:
    def __init__(self, source: dict[str, Array], /) -> None: ...
    def write(self) -> dict[str, Array]: ...
    def on_axis(self, row: Cells, order: list[int], axis: int, /) -> Array: ...
    def log_ratio(self, cells: Cells, order: list[int], threads: int, /) -> Array: ...
    def complete(
        self, cells: Cells, order: list[int], draws: int, balanced: bool, seed: int, threads: int, /
    ) -> tuple[Array, Array]: ...

def fit_latent_mixture(
    cells: Cells,
    weights: Array,
    order: list[int],
    label_shares: list[Array],
    folds: list[int],
    threads: int,
    /,
) -> tuple[LatentMixture, Array]: ...
def temper_from_cover(points: Array, log_target: _Batch, /) -> tuple[Array, float]: ...
def multiply(points: Array, log_target: _Batch, count: int, seed: int, /) -> Array: ...
