"""The package's own exception and warnings."""

import inspect
import warnings


class InfeasibleMomentsError(ValueError):
    """No density on the support has these moments."""

    __module__ = "pfcore"


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance. The message names the cause and the remedy."""

    __module__ = "pfcore"


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "pfcore":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
