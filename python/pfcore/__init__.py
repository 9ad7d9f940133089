"""Maximum-entropy densities and noisy optimisation with a particle filter."""

from ._filter import Filter
from ._moments import MomentProblem
from ._polynomial import Polynomial

__version__ = "0.1.0"

__all__ = ["Filter", "MomentProblem", "Polynomial"]
