"""Every private name that a pickle may hold. None may be removed.

New pickles name this module or ``pfcore`` itself. The first release named the modules that defined
things, so those names are made to resolve too.
"""

from __future__ import annotations

import sys
import types

from pfcore._families._flexible._density import _flexible_from  # noqa: F401
from pfcore._families._polynomial._family import _at_x
from pfcore._filter._filter import _filter_from
from pfcore._filter._moment_problem import Estimate, MomentProblem
from pfcore._fit_summary import SummaryPotentials  # noqa: F401
from pfcore._inference._observed import Observed  # noqa: F401
from pfcore._maxent._callbacks import Vectorised
from pfcore._maxent._states import StateList, StateValues
from pfcore._model._marginal import Marginal
from pfcore._model._model import _model_from
from pfcore._result._fields import Status  # noqa: F401
from pfcore._study._names import NamesWithLevels  # noqa: F401
from pfcore._study._user_call import UserCall


def __getattr__(name: str) -> object:
    """``Result`` loads scipy.optimize, which is too slow for every import of pfcore. The result
    that a callback gets was once a ``Progress``."""
    if name not in ("Result", "Progress"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pfcore._result._result import Result

    return Result


class _Discarded:
    """Stands for the parts of an old marginal, which is built again from its model."""

    logpdf = None


_FIRST_RELEASE: dict[str, dict[str, object]] = {
    "_callbacks": {"Vectorised": Vectorised},
    "_filter": {"_unpickled": _filter_from},
    "_frame": {"Frame": _Discarded},
    "_marginal": {"Marginal": Marginal},
    "_model": {"_restored": _model_from},
    "_moments": {"Estimate": Estimate, "MomentProblem": MomentProblem},
    "_polynomial": {"_at_x": _at_x},
    "_polynomial_density": {"PolynomialDensity": _Discarded},
    "_states": {"StateList": StateList, "StateValues": StateValues},
    "_workers": {"Task": UserCall},
}

for _name, _contents in _FIRST_RELEASE.items():
    _path = f"pfcore.{_name}"
    vars(sys.modules.setdefault(_path, types.ModuleType(_path))).update(_contents)
