"""Held-out log-likelihood of `Flexible` on real tables, beside four common density estimators.

    python benchmarks/tables.py {tuning,unseen} [--keep FILE]

Needs `pip install ".[bench]"`. Scores are means over three folds, in nats a row. The peers take
some minutes, so `--keep` stores their scores for the next run.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyvinecopulib
from numpy.typing import NDArray
from pyvinecopulib.sklearn import VineDensity
from scipy import stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import pfcore
from real_tables import TUNING, UNSEEN, listed, load

Rows = NDArray[np.float64]
LogDensity = Callable[[Rows], Rows]
FOLDS = 3
LEVEL = 0.02


def gaussian(train: Rows) -> LogDensity:
    return stats.multivariate_normal(train.mean(axis=0), np.cov(train.T), True).logpdf


def kernels(train: Rows) -> LogDensity:
    estimate = stats.gaussian_kde(train.T)
    return lambda x: estimate.logpdf(x.T)


def mixture(train: Rows) -> LogDensity:
    sizes = [k for k in (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32) if 4 * k <= len(train)]
    fits = [GaussianMixture(k, reg_covar=1e-3, n_init=2, random_state=0).fit(train) for k in sizes]
    return min(fits, key=lambda each: each.bic(train)).score_samples


def vine(train: Rows, controls: object = None) -> LogDensity:
    """With one row's worth of a Cauchy, since its margins give an outlier no density at all."""
    fitted = VineDensity(controls=controls, random_state=0).fit(train)
    wide = stats.multivariate_t(train.mean(axis=0), np.cov(train.T), df=1)
    share = 1 / len(train)
    return lambda x: np.logaddexp(
        np.log1p(-share) + np.nan_to_num(fitted.score_samples(x), nan=-np.inf),
        np.log(share) + wide.logpdf(x),
    )


def parametric_vine(train: Rows) -> LogDensity:
    """Better than the default on few rows."""
    controls = pyvinecopulib.FitControlsVinecop(
        family_set=pyvinecopulib.families.itau, parametric_method="itau", selection_criterion="bic"
    )
    return vine(train, controls)


def flexible(train: Rows) -> LogDensity:
    return pfcore.fit(train, pfcore.Flexible(), seed=0, threads=1).logpdf


PEERS = {
    "Gaussian": [gaussian],
    "KDE": [kernels],
    "Mixture": [mixture],
    "Vine": [vine, parametric_vine],
}


def held_out(estimator: Callable[[Rows], LogDensity], x: Rows) -> tuple[float, float]:
    """The score, and the seconds of the slowest fit."""
    total, slowest = 0.0, 0.0
    for fold in range(FOLDS):
        tested = np.arange(len(x)) % FOLDS == fold
        start = time.process_time()
        log_density = estimator(x[~tested])
        slowest = max(slowest, time.process_time() - start)
        total += np.sum(log_density(x[tested]))
    return float(total / len(x)), slowest


def peer_scores(name: str, x: Rows, keep: Path | None) -> dict[str, float]:
    kept = json.loads(keep.read_text()) if keep and keep.exists() else {}
    if name not in kept:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            kept[name] = {
                peer: max(held_out(setting, x)[0] for setting in settings)
                for peer, settings in PEERS.items()
            }
        if keep:
            keep.write_text(json.dumps(kept))
    return kept[name]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", choices=["tuning", "unseen"])
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    print(f"| Table | Rows | Columns | Seconds | Flexible | {' | '.join(PEERS)} | Lead |")
    print("|---" * (6 + len(PEERS)) + "|")
    leads, times = [], []
    for name, columns in listed(TUNING if arguments.tables == "tuning" else UNSEEN).items():
        x = load(name, columns)
        peers = peer_scores(name, x, arguments.keep).values()
        score, seconds = held_out(flexible, x)
        leads.append(score - max(peers))
        times.append(seconds)
        print(
            f"| {name} | {len(x):,} | {x.shape[1]} | {seconds:.2f} | "
            f"{' | '.join(f'{each:.2f}' for each in (score, *peers))} | {leads[-1]:+.2f} |",
            flush=True,
        )
    print(
        f"\nLevel or ahead on {np.sum(np.array(leads) >= -LEVEL)} of {len(leads)}. Median lead "
        f"{np.median(leads):.2f}, worst {min(leads):.2f}. Median fit {np.median(times):.2f} s, "
        f"slowest {max(times):.2f} s."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
