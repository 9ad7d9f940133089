"""Maximum-entropy densities and noisy optimisation with a particle filter."""

from ._errors import ConvergenceWarning, InfeasibleMomentsError
from ._filter import Filter
from ._fit import fit, fit_moments
from ._function import FunctionProblem
from ._optimize import least_squares, minimize
from ._model import Model, load
from ._moments import MomentProblem
from ._polynomial import Polynomial

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Filter",
    "InfeasibleMomentsError",
    "Model",
    "MomentProblem",
    "Polynomial",
    "fit",
    "fit_moments",
    "load",
    "least_squares",
    "minimize",
    "FunctionProblem",
]
