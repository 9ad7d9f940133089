"""`posterior` on sbibm's tasks, beside its peers, and on simulators that it was not tuned on.

C2ST is how often a small network tells its draws from those of the true posterior: 0.5 is perfect.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

import pfcore
from sbibm_tasks import TASKS, observation, reference_draws
from tractable_simulators import SIMULATORS

DRAWS = 10_000


def c2st(true: Any, drawn: Any, folds: int = 5) -> float:
    """With sbibm's network and settings, on the first `folds` of its five folds."""
    rows = ((np.r_[true, drawn] - true.mean(axis=0)) / true.std(axis=0, ddof=1)).astype(np.float32)
    labels = np.r_[np.zeros(len(true)), np.ones(len(drawn))]
    network = MLPClassifier((10 * true.shape[1],) * 2, max_iter=10_000, random_state=1)
    splits = list(KFold(5, shuffle=True, random_state=1).split(rows))[:folds]
    return float(cross_val_score(network, rows, labels, cv=splits).mean())


def ours(simulate: Any, observed: Any, prior: Any, budget: int, seed: int) -> Callable[[], Any]:
    result = pfcore.posterior(
        simulate,
        observed,
        prior,
        max_nfev=budget,
        seed=seed,
        vectorized=True,
        threads=1,
        progress=False,
    )
    return lambda: result.sample(DRAWS, seed)


def neural(simulate: Any, observed: Any, prior: Any, budget: int, seed: int) -> Callable[[], Any]:
    """Sequential NPE with a spline flow, as in sbibm's paper, in five rounds."""
    import torch
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    torch.manual_seed(seed)
    torch.set_num_threads(1)
    # It works best on the logarithms of lognormal parameters.
    in_logs = not isinstance(prior[0], tuple)
    if in_logs:
        centres = torch.tensor([np.log(each.median()) for each in prior]).float()
        variances = torch.tensor([each.args[0] ** 2 for each in prior])
        proposal = torch.distributions.MultivariateNormal(centres, torch.diag(variances))
    else:
        proposal = BoxUniform(*torch.tensor(prior).float().T)
    back = np.exp if in_logs else np.asarray
    trainer = NPE(proposal, "nsf", show_progress_bars=False, tracker=_Untracked())
    for _ in range(5):
        options = {"show_progress_bars": False} if hasattr(proposal, "set_default_x") else {}
        x = proposal.sample((budget // 5,), **options)
        outputs = torch.tensor(simulate(back(x.numpy().astype(float)))).float()
        trainer.append_simulations(x, outputs, proposal=proposal).train()
        proposal = trainer.build_posterior().set_default_x(torch.tensor(observed).float())
    return lambda: back(proposal.sample((DRAWS,), show_progress_bars=False).numpy())


class _Untracked:
    """Keeps sbi from writing logs."""

    def __getattr__(self, name: str) -> Any:
        return lambda *args, **kwargs: None


def abc(simulate: Any, observed: Any, prior: Any, budget: int, seed: int) -> Callable[[], Any]:
    """pyABC's SMC with an adaptive distance. It may finish its last generation past the budget."""
    import pyabc

    np.random.seed(seed)  # noqa: NPY002 - pyABC draws from the global generator.
    parts = {
        f"x{k}": pyabc.RV("uniform", each[0], each[1] - each[0])
        if isinstance(each, tuple)
        else pyabc.RV("lognorm", each.args[0], 0, each.median())
        for k, each in enumerate(prior)
    }
    run = pyabc.ABCSMC(
        lambda x: {"y": simulate(np.array([[x[name] for name in parts]]))[0].astype(float)},
        pyabc.Distribution(**parts),
        pyabc.AdaptivePNormDistance(p=1, scale_function=pyabc.distance.mad),
        population_size=max(budget // 20, 50),
        sampler=pyabc.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        run.new(f"sqlite:///{folder}/run.db", {"y": observed})
        particles, weights = run.run(max_total_nr_simulations=budget).get_distribution()
    smoothed = pyabc.MultivariateNormalTransition()
    smoothed.fit(particles, weights)
    return lambda: smoothed.rvs(DRAWS)[list(parts)].to_numpy()


SOLVERS = {"pfcore": ours, "sbi": neural, "pyabc": abc}


def on_a_task(name: str, solver: str, budget: int, number: int, folds: int) -> list[float]:
    """The score, and the CPU seconds outside the simulator: for the run, and for the draws."""
    rng, simulating = np.random.default_rng(number), 0.0

    def simulate(x: Any) -> Any:
        nonlocal simulating
        begun = time.process_time()
        outputs = TASKS[name].simulate(x, rng)
        simulating += time.process_time() - begun
        return outputs

    observed, start = observation(name, number), time.process_time()
    draw = SOLVERS[solver](simulate, observed, TASKS[name].prior, budget, number)
    ran = time.process_time()
    drawn = draw()
    seconds = [ran - start - simulating, time.process_time() - ran]
    return [c2st(reference_draws(name, number), drawn, folds), *seconds]


def tasks(given: argparse.Namespace) -> None:
    print("| Task | Solver | Budget | C2ST | sbibm's best | Own seconds: mean, most | To draw |")
    print("|---" * 7 + "|")
    for name in given.names or TASKS:
        scores, own, drawing = np.transpose(
            [
                on_a_task(name, given.solver, given.budget, k, given.folds)
                for k in given.observations
            ]
        )
        published = dict(zip((1000, 10_000), TASKS[name].published, strict=True))
        print(
            f"| {name} | {given.solver} | {given.budget:,} | {scores.mean():.3f} "
            f"| {published.get(given.budget, '')} | {own.mean():.1f}, {own.max():.1f} "
            f"| {drawing.mean():.1f} |",
            flush=True,
        )


def on_a_data_set(name: str, number: int) -> list[float]:
    simulator, rng = SIMULATORS[name], np.random.default_rng([number, 23])
    truth = simulator.draw_prior(2, rng)
    observed = simulator.simulate(truth, rng)[0]
    result = pfcore.posterior(
        lambda x: simulator.simulate(x, rng),
        observed,
        simulator.prior,
        seed=number,
        vectorized=True,
        progress=False,
    )
    low, high = result.interval(0.9).T
    score = c2st(simulator.true_posterior(observed, 2000, rng), result.sample(2000, number), 1)
    return [np.mean((low <= truth[0]) & (truth[0] <= high)), score, result.success]


def coverage(given: argparse.Namespace) -> None:
    print("| Simulator | Covered | Median C2ST | Successes | Above 0.9 | Successes among those |")
    print("|---" * 6 + "|")
    for name in given.names or SIMULATORS:
        covered, scores, success = np.transpose([on_a_data_set(name, k) for k in range(given.sets)])
        print(
            f"| {name} | {covered.mean():.1%} | {np.median(scores):.3f} | {success.sum():.0f} of "
            f"{given.sets} | {np.sum(scores > 0.9)} | {success[scores > 0.9].sum():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tasks", "coverage"])
    parser.add_argument("--names", nargs="+", choices=[*TASKS, *SIMULATORS])
    parser.add_argument("--solver", choices=SOLVERS, default="pfcore")
    parser.add_argument("--budget", type=int, default=1000)
    parser.add_argument(
        "--observations", nargs="+", type=int, default=range(4, 9), help="1-3 were used for tuning"
    )
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--sets", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    (tasks if arguments.part == "tasks" else coverage)(arguments)
