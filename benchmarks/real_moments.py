"""Quartic families fitted by sampling to columns drawn at random from real tables, on one thread.

`narrow` sets both samplers beside `exact` in 2 to 4 columns. `wide` fits every monomial up to
degree 4 in 5 to 8 columns, and `pairwise` the paper's terms, unconstrained, in 20.
"""

from __future__ import annotations

import argparse
import itertools
import math
import time
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import column_sets
import independent_sampler
import pfcore
from column_sets import Array, ColumnSet
from pfcore import Polynomial, _core

SAMPLERS = ("mcmc", "filter")
AIM = 0.005
DIRECTIONS = 5
MARGINS = (0.1, 0.5)


def quartic_size(dim: int) -> int:
    return math.comb(dim + 4, 4) - 1


def timed_fit(rows: Array, family: Polynomial, method: str = "auto") -> tuple[pfcore.Model, float]:
    start = time.process_time()
    model = pfcore.fit(rows, family, method=method, seed=0, threads=1)
    return model, time.process_time() - start


def finer(rule: _core.AxisRule, support: Array) -> _core.AxisRule:
    """It has a third more nodes, and reaches further where the support allows."""
    ends = rule.edges[[0, -1]]
    lower, upper = np.clip(ends + 0.2 * np.ptp(ends) * np.array([-1, 1]), *support)
    if rule.order == 1:
        return _core.AxisRule(np.linspace(lower, upper, 2 * len(rule.edges)), 1)
    return _core.AxisRule(np.unique([lower, *rule.edges, upper]), rule.order * 4 // 3)


def by_quadrature(model: pfcore.Model, exact: pfcore.Model, rows: Array) -> tuple[float, float]:
    """The true errors of the model's log Z, and of its moments in the rows' standard deviations."""
    density = model._density
    family = density.family
    integrand = _core.PolynomialIntegrand(family._native)
    grid = list(map(finer, exact._density.grid, family.support))
    observed = family.statistics(density.affine.to_u((rows - model.loc) / model.scale))
    deviations, log_z = observed.std(axis=0), integrand.log_z(density.beta, grid)
    # The moments are minus the gradient of log Z. Large grids are slow, so the root mean square of
    # their errors is estimated along a few random directions.
    signs = np.random.default_rng(0).choice([-1, 1], (DIRECTIONS, family.size))
    misses = [
        (log_z - integrand.log_z(density.beta + step, grid) - step @ observed.mean(axis=0)) / 1e-7
        for step in 1e-7 * signs / deviations
    ]
    return density.log_z - log_z, float(np.sqrt(np.mean(np.square(misses)) / family.size))


def narrow(half: str, count: int) -> None:
    runs: dict[str, list[Any]] = {method: [] for method in SAMPLERS}
    for index, case in enumerate(column_sets.drawn(half, [2, 3, 4], quartic_size)):
        for margin in (None, MARGINS[index % 2]):
            family = Polynomial.total_degree(case.rows.shape[1], 4, support=case.box(margin))
            exact = timed_fit(case.rows, family, "exact")[0]
            for method in SAMPLERS if exact.converged else ():
                model, seconds = timed_fit(case.rows, family, method)
                gap = (exact.log_likelihood - model.log_likelihood) / len(case.rows)
                log_z, error = by_quadrature(model, exact, case.rows)
                runs[method].append((model.converged, seconds, gap, log_z, error / AIM))
                if not model.converged or abs(gap) > 0.03 or error > 2 * AIM:
                    print(case.name, margin, method, runs[method][-1], model.message, flush=True)
        if len(runs["mcmc"]) >= count:
            break
    print("| Method | Converged | Median s | Nats from `exact` | Error of log Z | Error over aim |")
    print("|---" * 6 + "|")
    for method, results in runs.items():
        converged, seconds, *errors = np.abs(results).T
        spans = [f"{np.median(e[converged > 0]):.2g}, {e[converged > 0].max():.2g}" for e in errors]
        counts = f"{converged.sum():.0f} of {len(converged)}"
        print(f"| `{method}` | {counts} | {np.median(seconds):.2f} | {' | '.join(spans)} |")


def examined(case: ColumnSet, model: pfcore.Model, blocks: int) -> str:
    loc, scale = model.loc, model.scale
    finding = independent_sampler.examine(
        lambda z: model.logpdf(loc + scale * z) + np.log(scale).sum(),
        model.family.statistics,
        (case.rows - loc) / scale,
        (model.sample(30_000, seed=0) - loc) / scale,
        (model.family.support - loc[:, None]) / scale[:, None],
        blocks,
    )
    return f"{finding.log_integral:+.3f} | {finding.error:.4f} | {finding.noise:.4f}"


def boxed(cases: list[ColumnSet], make: Any, blocks: int) -> None:
    print("| Table | Rows | Columns | Converged | Seconds | Log integral | Error | Its noise |")
    print("|---" * 8 + "|")
    results = []
    for index, case in enumerate(cases):
        rows, dim = case.rows.shape
        model, seconds = timed_fit(case.rows, make(dim, case.box(MARGINS[index // 4 % 2])))
        results.append((model.converged, seconds))
        found = examined(case, model, blocks) if model.converged and blocks else " | | "
        name = case.name.partition(":")[0]
        print(
            f"| {name} | {rows:,} | {dim} | {model.converged} | {seconds:.1f} | {found} |",
            flush=True,
        )
    converged, seconds = np.transpose(results)
    print(
        f"{converged.sum():.0f} of {len(cases)} converge, in a median of {np.median(seconds):.1f} s"
    )


def wide(half: str, count: int, blocks: int) -> None:
    cases = itertools.islice(column_sets.drawn(half, [5, 6, 7, 8], quartic_size), count)
    boxed(list(cases), lambda dim, box: Polynomial.total_degree(dim, 4, support=box), blocks)


def pairwise(half: str, count: int, blocks: int) -> None:
    sets = column_sets.drawn(half, [20], lambda dim: dim * (dim + 2), column_sets.on_a_plane)
    boxed(
        list(itertools.islice(sets, count)),
        lambda dim, box: Polynomial.pairwise_quartic(dim, support=box, nonnegative=False),
        blocks,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["narrow", "wide", "pairwise"])
    parser.add_argument("half", choices=column_sets.HALVES)
    parser.add_argument("--count", type=int, help="how many cases: 100 narrow ones, or 20 others")
    parser.add_argument("--blocks", type=int, default=25, help="of 20,000 independent draws each")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if args.suite == "narrow":
            narrow(args.half, args.count or 100)
        else:
            {"wide": wide, "pairwise": pairwise}[args.suite](
                args.half, args.count or 20, args.blocks
            )
