"""Maximum-entropy densities and noisy optimisation with a particle filter."""

from ._errors import ConvergenceWarning, InfeasibleMomentsError
from ._filter import Filter
from ._fit import fit, fit_moments
from ._function import FunctionProblem
from ._model import Model, load
from ._moments import MomentProblem
from ._optimize import least_squares, minimize
from ._polynomial import Polynomial

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Filter",
    "FunctionProblem",
    "InfeasibleMomentsError",
    "Model",
    "MomentProblem",
    "Polynomial",
    "fit",
    "fit_moments",
    "least_squares",
    "load",
    "minimize",
]
