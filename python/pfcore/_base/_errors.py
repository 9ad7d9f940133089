"""The package's own exception and warnings."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator


class InfeasibleMomentsError(ValueError):
    """No density on the support has these moments."""

    __module__ = "pfcore"


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance. The message names the cause and the remedy."""

    __module__ = "pfcore"


@contextlib.contextmanager
def attaching(name: str, work_so_far: Callable[[], object]) -> Iterator[None]:
    """Gives any exception an attribute from which its run can be recovered."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(AttributeError):
            setattr(error, name, work_so_far())
        raise


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "pfcore":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
