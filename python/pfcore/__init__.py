"""Maximum-entropy densities and noisy optimisation with a particle filter."""

from pfcore import _pickles  # noqa: F401 - Old pickles need its names.
from pfcore._base._errors import ConvergenceWarning, InfeasibleMomentsError
from pfcore._families._flexible._family import Flexible
from pfcore._families._ising._family import Ising
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._potentials._family import Potentials
from pfcore._families._potts._family import Potts
from pfcore._families._tabular._family import Tabular
from pfcore._filter._filter import Filter
from pfcore._filter._moment_problem import Estimate, MomentProblem
from pfcore._fit import fit, fit_moments
from pfcore._fit_summary import fit_summary
from pfcore._inference._result import Posterior
from pfcore._maxent._family import Family
from pfcore._model._marginal import Marginal
from pfcore._model._model import Model, load
from pfcore._optimize import least_squares, minimize
from pfcore._posterior import posterior
from pfcore._reweight import reweight
from pfcore._reweighting._result import Reweighting
from pfcore._study._evaluations import Evaluations
from pfcore._study._function import FunctionProblem
from pfcore._version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "Estimate",
    "Evaluations",
    "Family",
    "Filter",
    "Flexible",
    "FunctionProblem",
    "InfeasibleMomentsError",
    "Ising",
    "Marginal",
    "Model",
    "MomentProblem",
    "Polynomial",
    "Posterior",
    "Potentials",
    "Potts",
    "Reweighting",
    "Tabular",
    "fit",
    "fit_moments",
    "fit_summary",
    "least_squares",
    "load",
    "minimize",
    "posterior",
    "reweight",
]
