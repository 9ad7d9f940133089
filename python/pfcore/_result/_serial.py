"""Errors in the data that are correlated from each residual to the next.

They are modelled as an autoregression. A fit absorbs the slowest part of such errors, so the
correlation is estimated by restricted maximum likelihood, which allows for that.
"""

from __future__ import annotations

import numpy as np

from pfcore._base._checks import Array

_CLEAR = 3  # standard errors
_TRIED_CORRELATIONS = 24
_LONGEST_LAG = 12


def serial_spread(residuals: Array, basis: Array, noise: Array) -> Array | None:
    """The covariance of the errors along the orthonormal columns of ``basis``.

    It is None unless they are clearly more correlated than the function's own ``noise`` explains.
    """
    width, rank = basis.shape
    left = residuals - basis @ (basis.T @ residuals)
    if width < rank + 4 or not _is_correlated(left, basis, noise - noise @ basis @ basis.T):
        return None
    from scipy import signal

    # Evenly spaced in Fisher's z, up to a memory as long as the series.
    correlations = np.tanh(np.linspace(0, np.arctanh(1 - 1 / width), _TRIED_CORRELATIONS))
    fits = [_generalised_fit(left, basis, each) for each in correlations]
    logs = np.array([log for log, _ in fits]) + np.log1p(-(correlations**2))
    weights = np.exp(logs - logs.max())
    further, share = _further_lags(fits[weights.argmax()][1])
    spread = np.zeros((rank, rank))
    for weight, correlation, (_, innovations) in zip(weights, correlations, fits, strict=True):
        if weight > 1e-3:
            # Each innovation's effect on the fit.
            effects = signal.lfilter([1], np.convolve([1, -correlation], further), basis[::-1], 0)
            effects[-1] /= np.sqrt(1 - correlation**2)
            spread += weight * (innovations @ innovations) * (effects.T @ effects)
    return spread * share / ((width - rank - 2) * weights.sum())


def _is_correlated(left: Array, basis: Array, noise: Array) -> bool:
    """A one-sided test of the products of neighbours, like Durbin and Watson's."""
    width, rank = basis.shape
    size, own = left @ left, (noise[:, 1:] * noise[:, :-1]).sum(axis=1)
    rest = np.maximum(size - np.sum(noise**2), 0)
    expected = own.sum() - rest * np.sum(basis[1:] * basis[:-1]) / (width - rank)
    error = np.hypot(size / np.sqrt(width - rank), len(own) * own.std())
    return bool(left[1:] @ left[:-1] > expected + _CLEAR * error)


def _generalised_fit(left: Array, basis: Array, correlation: float) -> tuple[float, Array]:
    """The restricted log-likelihood of a first-order autoregression, and its innovations."""
    columns = np.column_stack([basis, left])
    white = np.vstack(
        [columns[:1] * np.sqrt(1 - correlation**2), columns[1:] - correlation * columns[:-1]]
    )
    gram = white[:, :-1].T @ white[:, :-1]
    innovations = white[:, -1] - white[:, :-1] @ np.linalg.solve(
        gram, white[:, :-1].T @ white[:, -1]
    )
    misfit = (len(left) - len(gram)) * np.log(innovations @ innovations)
    return (np.log1p(-(correlation**2)) - np.linalg.slogdet(gram)[1] - misfit) / 2, innovations


def _further_lags(series: Array) -> tuple[Array, float]:
    """The autoregression that BIC prefers: its polynomial, and the share of variance that it
    leaves. By Levinson and Durbin's recursion."""
    count = len(series)
    lags = range(min(_LONGEST_LAG, count // 10) + 1)
    products = np.array([series[k:] @ series[: count - k] for k in lags]) / (series @ series)
    models = [(np.ones(1), 1.0)]
    for lag in lags[1:]:
        polynomial, share = np.append(models[-1][0], 0), models[-1][1]
        partial = polynomial @ products[lag::-1] / share
        models.append((polynomial - partial * polynomial[::-1], share * (1 - partial**2)))
    return min(models, key=lambda each: count * np.log(each[1]) + len(each[0]) * np.log(count))
