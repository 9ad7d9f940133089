"""What asynchronous workers and earlier evaluations are worth, on the suites of problems.py."""

from __future__ import annotations

import argparse
import heapq
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import pfcore
from problems import SUITES, Case, objective

WORKERS = 16
EARLIER = 200


class SimulatedWorkers:
    """An executor with its own clock. A call takes 1 to 10 units, evenly in the logarithm."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._free_at = rng, [0.0] * WORKERS
        self.ends: list[float] = []
        self.now = self.worked = 0.0

    def submit(self, task: Callable[[Any], Any], job: Any) -> SimulatedCall:
        duration = 10 ** self._rng.random()
        end = max(self._free_at[0], self.now) + duration
        heapq.heapreplace(self._free_at, end)
        heapq.heappush(self.ends, end)
        self.worked += duration
        return SimulatedCall(self, end, task(job))


class SimulatedCall:
    def __init__(self, workers: SimulatedWorkers, end: float, reply: Any) -> None:
        self._workers, self._end, self._reply = workers, end, reply

    def done(self) -> bool:
        return self._end == self._workers.ends[0]

    def result(self) -> Any:
        self._workers.now = heapq.heappop(self._workers.ends)
        return self._reply


def solve(case: Case, rng: np.random.Generator, **options: Any) -> Any:
    method = pfcore.least_squares if np.ndim(case.exact(case.x0)) else pfcore.minimize
    bounds = None if case.bounds is None else Bounds(*case.bounds.T)
    return method(case.noisy(rng), case.x0, bounds=bounds, seed=rng, progress=False, **options)


def log_regret(case: Case, x: Any) -> float:
    """Of the share of the gap that is left, counted from 1e-6 to 1."""
    share = (objective(case.exact(x)) - case.best) / (case.worst - case.best)
    return float(np.log10(np.clip(np.nan_to_num(share, nan=1), 1e-6, 1)))


def runs(suite: str, seeds: range) -> Iterator[tuple[Case, np.random.Generator]]:
    for seed in seeds:
        for index, case in enumerate(SUITES[suite](seed)):
            yield case, np.random.default_rng([seed, index, 2])


def ratio(logs: Any, reference: Any) -> str:
    """The geometric mean of the ratios, with the factor of its standard error."""
    gaps = logs - reference
    return f"{10 ** gaps.mean():.2f} (x/ {10 ** (gaps.std() / len(gaps) ** 0.5):.2f})"


def asynchronous(suite: str, seeds: range) -> str:
    def measure(case: Case, rng: np.random.Generator, budget: int, free: bool) -> Any:
        pool = SimulatedWorkers(rng)
        x = solve(case, rng, max_nfev=budget, workers=pool, batch_size=WORKERS, asynchronous=free).x
        return pool.worked / (WORKERS * pool.now), case.solved(x), log_regret(case, x)

    rows = []
    for case, rng in runs(suite, seeds):
        batches, free = (measure(case, rng, case.budget, each) for each in (False, True))
        rows.append(
            [batches, free, measure(case, rng, int(case.budget * free[0] / batches[0]), True)]
        )
    batches, free, longer = np.transpose(rows, (1, 2, 0))
    shares = " | ".join(f"{batches[k].mean():.0%}, {free[k].mean():.0%}" for k in (0, 1))
    return f"| {suite} | {shares} | {ratio(free[2], batches[2])} | {ratio(longer[2], batches[2])} |"


def earlier(suite: str, seeds: range) -> str:
    rows = []
    for case, rng in runs(suite, seeds):
        first = solve(case, rng, max_nfev=EARLIER).evaluations
        results = (
            solve(case, rng, max_nfev=2 * EARLIER),
            solve(case, rng, max_nfev=EARLIER, evaluations=first),
            solve(case, rng, max_nfev=EARLIER),
        )
        rows.append([log_regret(case, each.x) for each in results])
    whole, warm, cold = np.transpose(rows)
    return f"| {suite} | {ratio(warm, whole)} | {ratio(cold, whole)} |"


HEADINGS = {
    asynchronous: "| Suite | Busy | Solved | Regret over batches': equal calls | Equal time |",
    earlier: "| Suite | Regret of 200 earlier and 200 new, over 400's | Of 200 alone |",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[each.__name__ for each in HEADINGS])
    parser.add_argument(
        "--suites", nargs="+", choices=SUITES, default=["more-wild", "fits", "smooth", "multimodal"]
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    measure = next(each for each in HEADINGS if each.__name__ == given.what)
    print(HEADINGS[measure], "|---" * (HEADINGS[measure].count("|") - 1) + "|", sep="\n")
    for name in given.suites:
        print(measure(name, range(given.first_seed, given.first_seed + given.seeds)), flush=True)
