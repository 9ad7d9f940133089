"""The package's own exception and warning."""


class InfeasibleMomentsError(ValueError):
    """No density on the support has these moments."""

    __module__ = "pfcore"


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance. The message names the cause and the remedy."""

    __module__ = "pfcore"
