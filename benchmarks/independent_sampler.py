"""Importance sampling of a fitted density in a box, through its `logpdf` alone.

It shares no code with pfcore's samplers. Its proposal covers the rows, the peaks that a search of
its own finds, and the model's draws. Those only say where to look: the weights do not trust them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.mixture import GaussianMixture

Array = NDArray[np.float64]
Function = Callable[[Array], Array]

DEGREES = 5
BLOCK = 20_000


@dataclass(frozen=True)
class Students:
    """A mixture of Student t densities."""

    shares: Array
    centres: Array
    roots: Array

    def __add__(self, other: Students) -> Students:
        return Students(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        which = rng.choice(len(self.shares), count, p=self.shares / self.shares.sum())
        normal = rng.normal(size=(count, self.centres.shape[1]))
        normal /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        return self.centres[which] + np.einsum("nij,nj->ni", self.roots[which], normal)

    def logpdf(self, z: Array) -> Array:
        power, total = (DEGREES + z.shape[1]) / 2, np.zeros(len(z))
        for share, centre, root in zip(self.shares, self.centres, self.roots, strict=True):
            white = (z - centre) @ np.linalg.inv(root).T
            squares = np.einsum("ni,ni->n", white, white)
            total += share / np.prod(np.diag(root)) * (1 + squares / DEGREES) ** -power
        unit = special.gammaln(power) - special.gammaln(DEGREES / 2)
        return np.log(total / self.shares.sum()) + unit - z.shape[1] / 2 * np.log(DEGREES * np.pi)


def fitted(z: Array, count: int, rng: np.random.Generator) -> Students:
    mixture = GaussianMixture(count, reg_covar=1e-7, max_iter=15, random_state=rng.integers(2**31))
    mixture.fit(z)
    roots = np.linalg.cholesky(mixture.covariances_)
    return Students(mixture.weights_, mixture.means_, 1.1 * roots)


def around_peaks(logpdf: Function, box: Array, rows: Array, rng: np.random.Generator) -> Students:
    """Climbs from rows, faces and corners. Each peak gets the shape of short chains around it."""
    dim, width = len(box), np.ptp(box, axis=1)
    inner = box + 1e-9 * width[:, None] * [1, -1]
    far = rng.uniform(box[:, 0] - width / 2, box[:, 1] + width / 2, (700, dim))
    z = np.vstack([far, rng.choice(rows, 700) * rng.uniform(1, 4, (700, 1))]).clip(*inner.T)
    height, spread = logpdf(z), np.linalg.cholesky(np.cov(rows.T))
    for sweep in range(600):
        step = rng.normal(size=z.shape)
        step = step @ spread.T if sweep % 2 else step * (rng.random(z.shape) < 2 / dim)
        trial = (z + step * 10 ** rng.uniform(-2.5, 1, (len(z), 1))).clip(*inner.T)
        higher = (there := logpdf(trial)) > height
        z[higher], height[higher] = trial[higher], there[higher]
    peaks: list[Array] = []
    for k in np.argsort(-height):
        if height[k] > -25 and len(peaks) < 40 and all(np.abs(z[k] - p).max() > 1 for p in peaks):
            peaks.append(z[k])
    chains = np.array(peaks)[:, None] + 1e-3 * rng.normal(size=(len(peaks), 8 * dim, dim))
    chains = chains.clip(*inner.T)
    height = logpdf(chains.reshape(-1, dim)).reshape(chains.shape[:2])
    for _ in range(400):
        gap = chains[:, rng.permutation(8 * dim)] - chains[:, rng.permutation(8 * dim)]
        trial = chains + gap * 10 ** rng.uniform(-1.5, 0, (*height.shape, 1))
        there = logpdf(trial.reshape(-1, dim)).reshape(height.shape)
        taken = np.log(rng.random(height.shape)) < there - height
        chains[taken], height[taken] = trial[taken], there[taken]
    roots = [np.linalg.cholesky(np.cov(each.T) + 1e-12 * np.eye(dim)) for each in chains]
    return Students(
        np.full(len(peaks), 0.4 / len(peaks)), chains.mean(axis=1), 1.2 * np.array(roots)
    )


@dataclass(frozen=True)
class Finding:
    log_integral: float
    """Zero for a density that is normalised."""
    error: float
    """The root mean square gap to the rows' moments, in the density's standard deviations."""
    noise: float
    """The part of that which the sampler's own noise would give."""


def examine(
    logpdf: Function, potentials: Function, rows: Array, draws: Array, box: Array, blocks: int
) -> Finding:
    """All for standardised columns."""
    rng = np.random.default_rng(0)
    observed = potentials(rows)
    targets, deviations = observed.mean(axis=0), observed.std(axis=0)

    def weighted(proposal: Students) -> tuple[Array, Array, Array]:
        z = proposal.draw(BLOCK, rng)
        z = z[((box[:, 0] < z) & (z < box[:, 1])).all(axis=1)]
        return z, np.exp(logpdf(z) - proposal.logpdf(z)) / BLOCK, potentials(z) - targets

    peaks = around_peaks(logpdf, box, rows, rng) + fitted(draws, 40, rng)
    proposal = fitted(rows, 1, rng) + peaks
    for _ in range(3):
        points, needs = [], []
        for z, weights, offsets in (weighted(proposal) for _ in range(8)):
            points.append(z)
            needs.append(weights * (1 + ((offsets / deviations) ** 2).mean(axis=1)) ** 0.75)
        need = np.concatenate(needs)
        need = np.minimum(need, need.sum() / 2000)
        chosen = rng.choice(len(need), 20_000, replace=False, p=(need + 1e-300) / need.sum())
        proposal = fitted(np.vstack(points)[chosen], 30, rng) + peaks

    masses, sums, squares = [], [], 0.0
    for _, weights, offsets in (weighted(proposal) for _ in range(blocks)):
        masses.append(weights.sum())
        sums.append(weights @ offsets)
        squares += weights @ offsets**2 / blocks
    scores = np.array(sums) / np.sqrt(squares * np.mean(masses))
    return Finding(
        float(np.log(np.mean(masses))),
        float(np.sqrt(np.mean(scores.mean(axis=0) ** 2))),
        float(np.sqrt(np.mean(scores.var(axis=0, ddof=1)) / blocks)),
    )
