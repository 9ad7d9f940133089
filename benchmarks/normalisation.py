"""Checks that `Flexible` fits of real tables integrate to 1, and that their draws agree with them.

    python benchmarks/normalisation.py

The check is importance sampling from a mixture of Student's t, which scikit-learn fits to the rows
and to draws. Of the model it uses only `logpdf`. It works for a few columns.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats
from sklearn.mixture import GaussianMixture

import pfcore
from real_tables import TUNING, UNSEEN, listed, load

Rows = NDArray[np.float64]
MOST_COLUMNS = 4
COMPONENTS = 30
POINTS = 10_000


def weighted_points(model: pfcore.Model, cover: Rows) -> tuple[Rows, Rows]:
    """Points from a proposal that covers these rows, and the model's density over its density."""
    # The proposal is for asinh of each column, in which power tails are light.
    centre, width = np.median(cover, axis=0), stats.iqr(cover, axis=0)
    mixture = GaussianMixture(COMPONENTS, random_state=0, tol=0.02)
    mixture.fit(np.arcsinh((cover - centre) / width))
    shapes = zip(mixture.means_, mixture.covariances_, strict=True)
    parts = [stats.multivariate_t(*shape, df=3, seed=k) for k, shape in enumerate(shapes)]
    t = np.concatenate([part.rvs(POINTS).reshape(POINTS, -1) for part in parts]).clip(-50, 50)
    log_proposal = special.logsumexp([part.logpdf(t) for part in parts], axis=0, b=1 / COMPONENTS)
    log_proposal -= np.log(width * np.cosh(t)).sum(axis=1)
    points = centre + width * np.sinh(t)
    return points, np.exp(model.logpdf(points) - log_proposal)


def check(x: Rows) -> tuple[float, float, float]:
    """The integral, its error, and the gap in mass below the medians between density and draws."""
    model = pfcore.fit(x, pfcore.Flexible(), seed=0)
    draws = model.sample(100_000, seed=1)
    points, weights = weighted_points(model, np.vstack([x, draws[:5000]]))
    error = np.hypot(weights.std() / np.sqrt(len(weights)), model.log_z_stderr)
    medians = np.median(x, axis=0)
    mass = weights @ (points < medians).all(axis=1) / weights.sum()
    return weights.mean(), error, mass - (draws < medians).all(axis=1).mean()


if __name__ == "__main__":
    tables = (load(*each) for each in listed(TUNING + UNSEEN.lstrip()).items())
    integrals, errors, gaps = np.array([check(x) for x in tables if x.shape[1] <= MOST_COLUMNS]).T
    print(f"{len(gaps)} tables: integrals from {integrals.min():.3f} to {integrals.max():.3f},")
    print(f"at most {np.max(np.abs(integrals - 1) / errors):.1f} standard errors from 1.")
    print(f"Mass below the medians: draws and density differ by {np.abs(gaps).max():.4f} at most.")
