"""pfcore's densities as a scikit-learn estimator. It needs the extra ``[sklearn]``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas

from pfcore._base._checks import Array
from pfcore._data._frames import typed_frame
from pfcore._families._flexible._family import Flexible
from pfcore._families._tabular._family import Tabular
from pfcore._fit import fit
from pfcore._maxent._family import Family

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "pfcore.sklearn needs scikit-learn 1.6 or later, which pfcore's extra [sklearn] has"
    ) from error

__all__ = ["DensityEstimator"]


class DensityEstimator(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """A density estimator, for pipelines and cross-validation.

    Args:
        family: By default it is ``Flexible()`` for a table of numbers with no gaps, and otherwise
            ``Tabular()``.
        random_state: Seeds the fit.

    Attributes:
        model_: The fitted ``pfcore.Model``.
    """

    def __init__(self, family: Family | None = None, random_state: Any = None) -> None:
        self.family = family
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.family is None or isinstance(self.family, Tabular)
        return tags

    def fit(self, X: Any, y: Any = None) -> DensityEstimator:
        """Fit every column of ``X``. ``y`` is ignored."""
        rows = self._checked(X, reset=True)
        family = self.family
        if family is None:
            is_plain = isinstance(rows, np.ndarray) and not np.isnan(rows).any()
            family = Flexible() if is_plain else Tabular()
        columns = list(range(self.n_features_in_))
        self.model_ = fit(
            self._named(X, rows), family, seed=_seed(self.random_state), columns=columns
        )
        return self

    def score_samples(self, X: Any) -> Array:
        """The log density of each row."""
        check_is_fitted(self)
        rows = self._checked(X, reset=False)
        if isinstance(self.model_.family, Tabular) or not np.any(
            gaps := pandas.isna(np.asarray(rows))
        ):
            return self.model_.logpdf(self._named(X, rows))
        scores = np.zeros(len(rows))
        for pattern in np.unique(gaps[~gaps.all(axis=1)], axis=0):
            alike, present = (gaps == pattern).all(axis=1), np.flatnonzero(~pattern).tolist()
            scores[alike] = self.model_.marginal(present).logpdf(
                np.asarray(rows)[alike][:, present]
            )
        return scores

    def score(self, X: Any, y: Any = None) -> float:
        """The total log density of the rows, as for scikit-learn's ``KernelDensity``."""
        return float(self.score_samples(X).sum())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Any:
        """Draws: an array, or a pandas frame for a ``Tabular`` model."""
        check_is_fitted(self)
        return self.model_.sample(
            n_samples, _seed(self.random_state if random_state is None else random_state)
        )

    def _named(self, X: Any, rows: Any) -> Any:
        """The frame itself, where its columns have names to keep."""
        return X if hasattr(X, "dtypes") and hasattr(self, "feature_names_in_") else rows

    def _checked(self, X: Any, reset: bool) -> Any:
        """An array of floats, unless it is a frame with other columns than numbers."""
        if hasattr(X, "dtypes") and any(
            each.kind not in "iuf" for each in typed_frame(X).frame.dtypes
        ):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        finite = "allow-nan" if self.__sklearn_tags__().input_tags.allow_nan else True
        return validate_data(
            self,
            X,
            reset=reset,
            dtype=np.float64,
            ensure_all_finite=finite,
            ensure_min_samples=1 + reset,
        )


def _seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31 - 1))
