"""The driver of the paper's experiments."""

from __future__ import annotations

import dataclasses
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks, _files
from pfcore._base._checks import Array
from pfcore._base._progress import progress_bar
from pfcore._data._frames import default_names
from pfcore._data._rows import Rows
from pfcore._data._table import Table
from pfcore._filter._filter import Filter
from pfcore._filter._moment_problem import MomentProblem
from pfcore._paper import _examples

COMPARED = ("naive", "generic", "modified")
# The first damping, and the factor by which it changes.
TEXTBOOK = (1.0, 10.0)
SLOW = (10.0, 1.5)
_SCHEDULE_NAMES = {TEXTBOOK: "Textbook", SLOW: "Slow"}


def _setting(default: Any, text: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": text})


@dataclasses.dataclass(frozen=True)
class PaperSettings:
    """The paper's settings, then the choices that it leaves open. Each is a command-line flag."""

    data_samples: int = _setting(10**6, "samples that the target moments come from")
    n_samples: int = _setting(10**4, "MCMC draws in each estimate, the paper's N_E")
    particles: int = _setting(100, "the paper's M")
    gamma: float = _setting(1.1, "ratio of the offspring ladder")
    repeats: int = _setting(10, "runs of each method")
    iterations: int = _setting(20, "iterations in each run")
    damping: float = _setting(TEXTBOOK[0], "first Levenberg-Marquardt lambda")
    damping_factor: float = _setting(TEXTBOOK[1], "factor by which lambda falls and rises")
    resampling: str = _setting("multinomial", "or systematic, stratified, residual")
    delay: int = _setting(0, "iterations before the first resampling")
    nodes: int = _setting(8, "Gauss-Legendre nodes that project the signals of examples 3 and 4")
    seed: int = _setting(0, "seed of the data, the initial conditions and the runs")

    def __post_init__(self) -> None:
        _checks.whole("data_samples", self.data_samples, 2, 10**8)
        _checks.whole("particles", self.particles, 1, 10**6)
        _checks.whole("repeats", self.repeats, 1)
        _checks.whole("iterations", self.iterations, 1)
        _checks.whole("nodes", self.nodes, 4, 256)
        _checks.whole("seed", self.seed, 0, 2**64)


def prepare(example: int, settings: PaperSettings) -> tuple[MomentProblem, Array, float]:
    """The problem, the particles that all methods start from, and the Monte Carlo floor: the error
    per moment of ``n_samples`` independent draws."""
    rng = np.random.default_rng([settings.seed, example])
    x0 = _examples.initial_particles(example, settings.particles, rng)
    data = _examples.samples(example, settings.data_samples, rng, settings.nodes)
    problem = MomentProblem.from_samples(_examples.FAMILY, data, settings.n_samples)
    family = problem.family
    rows = Rows(
        Table((data - problem.loc) / problem.scale, default_names(4)), None, standardize=False
    )
    variance = rows.means(
        lambda z: (family.statistics(z) - problem.moments) ** 2, family.size
    ).overall.mean()
    return problem, x0, float(np.sqrt(variance / settings.n_samples))


def run_example(
    example: int,
    prepared: tuple[MomentProblem, Array, float],
    settings: PaperSettings,
    threads: int | None = None,
    after_run: Callable[[], object] = lambda: None,
) -> dict[str, Any]:
    problem, x0, floor = prepared
    runs: dict[str, list[Any]] = {method: [] for method in COMPARED}
    seconds = dict.fromkeys(COMPARED, 0.0)
    # The methods take turns, so that a busy moment on the machine favours none.
    for repeat in range(settings.repeats):
        for method in COMPARED:
            start = time.perf_counter()
            result = Filter(
                problem,
                x0,
                method,
                settings.gamma,
                np.random.default_rng([settings.seed, example, repeat, 1]),
                threads,
                resampling=settings.resampling,
                damping=settings.damping,
                damping_factor=settings.damping_factor,
                delay=settings.delay,
            ).run(settings.iterations, progress=False)
            seconds[method] += time.perf_counter() - start
            runs[method].append(result)
            after_run()
    return {
        "title": _examples.TITLES[example],
        "floor": floor,
        "moments": problem.moments.tolist(),
        "methods": {name: _summarise(runs[name], floor, seconds[name]) for name in COMPARED},
    }


def _summarise(results: list[Any], floor: float, seconds: float) -> dict[str, Any]:
    best = np.array([result.history["best"] for result in results])
    reached = best <= floor
    first = np.where(reached.any(axis=1), reached.argmax(axis=1) + 1.0, np.inf)
    median = float(np.median(first))
    return {
        "best": best.tolist(),
        "mean": best.mean(axis=0).tolist(),
        "stderr": (best.std(axis=0) / np.sqrt(max(len(best) - 1, 1))).tolist(),
        "iterations_to_floor": [int(count) if count < np.inf else None for count in first],
        "median_iterations_to_floor": median if median < np.inf else None,
        "x": [result.x.tolist() for result in results],
        "fun": [result.fun for result in results],
        "nfev": [result.nfev for result in results],
        "seconds": seconds,
    }


def schedules(settings: PaperSettings) -> dict[str, PaperSettings]:
    """The damping that was asked for, then the one to compare it with, each under its title."""
    own = (settings.damping, settings.damping_factor)
    return {
        f"{_SCHEDULE_NAMES.get(pair, 'Your')} damping: from {pair[0]:g}, factor {pair[1]:g}": (
            dataclasses.replace(settings, damping=pair[0], damping_factor=pair[1])
        )
        for pair in (own, TEXTBOOK if own == SLOW else SLOW)
    }


def reproduce(out: Path, examples: list[int], settings: PaperSettings, threads: int | None) -> str:
    """Write a figure for each example and results.json, and return tables of the results."""
    from pfcore._paper._plot import plot_example

    out.mkdir(parents=True, exist_ok=True)
    compared = schedules(settings)
    results: dict[str, dict[int, Any]] = {title: {} for title in compared}
    own, other = (
        {"settings": dataclasses.asdict(each), "examples": results[title]}
        for title, each in compared.items()
    )
    report = own | {"instruction_set": _core.default_instruction_set(), "other_schedule": other}
    runs = len(examples) * len(compared) * settings.repeats * len(COMPARED)
    with progress_bar(runs, "run") as bar:
        for example in examples:
            prepared = prepare(example, settings)
            for title, each in compared.items():
                results[title][example] = run_example(example, prepared, each, threads, bar.update)
            with _files.replacing(out / "results.json") as stream:
                stream.write(json.dumps(report, indent=1).encode())
            panels = {title: outcomes[example] for title, outcomes in results.items()}
            plot_example(example, panels, settings.n_samples).savefig(out / f"example{example}.png")
    return "\n\n".join(f"{title}\n\n{table(outcomes)}" for title, outcomes in results.items())


def table(examples: dict[int, Any]) -> str:
    lines = [
        "| Example | Method   | Floor  | Floor reached at | Last best | Fresh value | Seconds |",
        "|---------|----------|--------|------------------|-----------|-------------|---------|",
    ]
    for example, outcome in examples.items():
        for method, row in outcome["methods"].items():
            count = row["median_iterations_to_floor"]
            reached = "never" if count is None else f"{count:g}"
            lines.append(
                f"| {example:<7} | {method:<8} | {outcome['floor']:.4f} | {reached:<16} "
                f"| {row['mean'][-1]:<9.4f} | {np.mean(row['fun']):<11.4f} "
                f"| {row['seconds']:<7.1f} |"
            )
    return "\n".join(lines)
