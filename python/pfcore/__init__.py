"""Maximum-entropy densities and noisy optimisation with a particle filter."""

from ._errors import ConvergenceWarning, InfeasibleMomentsError
from ._filter import Filter
from ._fit import fit, fit_moments
from ._function import FunctionProblem
from ._ising import Ising
from ._model import Model, load
from ._moments import MomentProblem
from ._optimize import least_squares, minimize
from ._polynomial import Polynomial
from ._potentials import Potentials

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Filter",
    "FunctionProblem",
    "InfeasibleMomentsError",
    "Ising",
    "Model",
    "MomentProblem",
    "Polynomial",
    "Potentials",
    "fit",
    "fit_moments",
    "least_squares",
    "load",
    "minimize",
]
