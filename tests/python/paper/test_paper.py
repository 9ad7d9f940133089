import json

import numpy as np
import pytest

from pfcore import Filter
from pfcore._cli import main
from pfcore._paper import _examples
from pfcore._paper._reproduce import PaperSettings, prepare
from reference import Grid, paper_multipliers


@pytest.mark.parametrize("example", [1, 2])
def test_the_data_come_from_the_stated_density(example):
    psi = _examples.FAMILY.statistics(_examples.samples(example, 100_000, np.random.default_rng(0)))
    grid = Grid(_examples.FAMILY.exponents, [(-2.2, 2.2)] * 4, 21, decays=True)
    error = psi.mean(axis=0) - grid.moments(paper_multipliers(_examples.FAMILY.exponents, example))
    assert np.abs(error / psi.std(axis=0)).max() * np.sqrt(len(psi)) < 4


def test_the_signal_is_projected_on_legendre_polynomials():
    x = _examples.samples(3, 100_000, np.random.default_rng(0), nodes=24)
    exact = [0, -3 / (2 * np.pi), 0, 7 * (15 / (2 * np.pi) ** 3 - 1 / (2 * np.pi))]
    assert np.abs((x.mean(axis=0) - exact) / x.std(axis=0)).max() * np.sqrt(len(x)) < 4


@pytest.mark.parametrize(("example", "iterations"), [(1, 6), (2, 6), (3, 7)])
def test_the_modified_filter_reaches_the_floor(example, iterations):
    problem, x0, floor = prepare(example, PaperSettings())
    grid = Grid(_examples.FAMILY.exponents, [(-6, 6)] * 4, 25, decays=True)
    results = [Filter(problem, x0, seed=seed).run(12) for seed in range(3)]
    assert np.median([result.history["best"][:iterations].min() for result in results]) <= floor
    for result in results:
        assert result.success
        assert grid.error(result.x, problem.moments) <= 1.5 * floor


def test_reproduce_writes_figures_and_numbers(tmp_path, capsys):
    small = "--data-samples 2000 --n-samples 500 --particles 5 --repeats 2 --iterations 3"
    assert main(["reproduce", "--out", str(tmp_path), *small.split()]) == 0
    report = json.loads((tmp_path / "results.json").read_text())
    for example in "1234":
        assert np.shape(report["examples"][example]["methods"]["naive"]["best"]) == (2, 3)
        assert (tmp_path / f"example{example}.png").read_bytes().startswith(b"\x89PNG")
    other = report["other_schedule"]
    assert (report["settings"]["damping"], other["settings"]["damping"]) == (1, 10)
    assert other["examples"]["1"]["methods"] != report["examples"]["1"]["methods"]
    printed = capsys.readouterr().out
    assert printed.index("Textbook") < printed.index("modified") < printed.index("Slow")
    assert main(["reproduce", "--out", str(tmp_path), "--particles", "0"]) == 2
    assert "particles" in capsys.readouterr().err
