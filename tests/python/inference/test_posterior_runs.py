"""How a posterior's run is driven, saved and shown, and what it refuses."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pfcore
from pfcore import posterior

PRIOR = {"level": (-5, 5), "$spread": stats.lognorm(0.5)}
OBSERVED = [0.5, 1.4, 1.1, 0.2]
SAMPLES = Path(__file__).parents[1] / "samples"


def readings(p, rng):
    return rng.normal(p["level"], p["$spread"], 4)


def run(simulate=readings, observed=OBSERVED, prior=PRIOR, **options):
    defaults = {"pass_rng": True, "seed": 0, "max_nfev": 400}
    return posterior(simulate, observed, prior, **defaults | options)


@pytest.fixture(scope="module")
def plain():
    return run()


def interrupted_at(count):
    calls = iter(range(count))

    def simulate(p, rng):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return readings(p, rng)

    return simulate


def test_a_seed_gives_the_same_bits_however_the_calls_are_made(plain):
    def in_rows(p, rngs):
        return [rng.normal(*own, 4) for rng, *own in zip(rngs, *p.values(), strict=True)]

    with ThreadPoolExecutor(3) as threads:
        others = [run(workers=threads), run(in_rows, vectorized=True), run(time_limit=1e3)]
    others.append(run(lambda p, rng: rng.normal(p["level"], p["$spread"], 4), workers=2))
    for other in others:
        assert np.array_equal(other.cov, plain.cov)
    assert not np.array_equal(run(seed=1).cov, plain.cov)


def test_asynchronous_workers_reach_the_same_posterior(plain):
    with ThreadPoolExecutor(4) as threads:
        result = run(workers=threads, asynchronous=True)
    assert result.nfev == 400
    assert np.all(np.abs(result.mean - plain.mean) < 0.6 * np.sqrt(plain.cov.diagonal()))


@pytest.mark.parametrize("count", [3, 150, 390])
def test_an_interrupted_run_resumes_to_the_same_bits(plain, tmp_path, count):
    with pytest.raises(KeyboardInterrupt) as caught:
        run(interrupted_at(count), checkpoint=tmp_path / "run")
    assert len(caught.value.evaluations) == count
    resumed = run(interrupted_at(403 - count), checkpoint=tmp_path / "run", seed=None)
    assert np.array_equal(resumed.cov, plain.cov)


def test_a_checkpoint_takes_a_larger_budget_but_no_other_problem(tmp_path):
    path = tmp_path / "run"
    run(checkpoint=path, max_nfev=100)
    assert run(interrupted_at(103), checkpoint=path, max_nfev=200).nfev == 200
    for name, change in {
        "observed": {"observed": [0, 1, 2, 3]},
        "prior": {"prior": PRIOR | {"level": (-6, 6)}},
        "simulate": {"simulate": lambda p, rng: readings(p, rng) + 1},
    }.items():
        with pytest.raises(ValueError, match=f"another problem, with a different {name}"):
            run(checkpoint=path, **change)
    with pytest.raises(ValueError, match="holds a pfcore posterior checkpoint"):
        pfcore.Filter.load(path)


def test_stored_files_carry_on(plain, tmp_path):
    (path := tmp_path / "run").write_bytes((SAMPLES / "posterior-v1.checkpoint").read_bytes())
    loaded = pickle.loads((SAMPLES / "posterior-v1.pickle").read_bytes())
    for mean in (run(checkpoint=path).mean, loaded.sample(500, seed=0).mean(axis=0)):
        assert np.all(np.abs(mean - plain.mean) < 0.6 * np.sqrt(plain.cov.diagonal()))


def test_earlier_simulations_cost_no_budget(plain):
    alone = run(interrupted_at(0), evaluations=plain.evaluations.to_frame(), max_nfev=0)
    more = run(evaluations=plain.evaluations, max_nfev=100, seed=1)
    assert (alone.nfev, more.nfev, len(more.evaluations)) == (0, 100, 500)
    for result in (alone, more):
        assert np.all(np.abs(result.mean - plain.mean) < 0.6 * np.sqrt(plain.cov.diagonal()))


def test_a_time_limit_gives_what_there_is():
    result = run(time_limit=0)
    assert result.nfev == 0 and not result.success and "time limit" in result.message
    assert result.interval(0.8)[0] == pytest.approx([-4, 4], abs=0.4)


def test_errors_and_timeouts_are_failures():
    def simulate(p, rng):
        if p["level"] > 4.5:
            time.sleep(30)
        return 1 / int(p["level"] > -3) * rng.normal(p["level"], 1, 4)

    result = run(simulate, on_error="ignore", timeout=0.3, max_nfev=150)
    levels, failed = result.evaluations.x[:, 0], result.evaluations.failed
    assert failed[(levels > 4.5) | (levels < -3)].all() and "ZeroDivisionError" in result.message


def test_a_simulator_that_always_fails_is_said_to():
    result = run(lambda p, rng: np.nan, max_nfev=60)
    assert not result.success and "60 of the 60 simulations failed" in result.message


def test_a_pickle_keeps_the_answer_and_can_still_draw(plain):
    loaded = pickle.loads(pickle.dumps(plain))
    assert loaded.summary() == plain.summary()
    gap = loaded.sample(2000, seed=0).mean(axis=0) - plain.mean
    assert np.all(np.abs(gap) < 0.15 * np.sqrt(plain.cov.diagonal()))
    assert np.array_equal(plain.sample(5, seed=3), plain.sample(5, seed=3))
    assert plain.sample(0).shape == (0, 2)


def test_labelled_outputs_are_matched_by_label(plain):
    def simulate(p, rng):
        return pd.Series(readings(p, rng), list("abcd"))[::-1]

    result = run(simulate, pd.Series(OBSERVED, list("abcd")))
    assert np.array_equal(result.cov, plain.cov)


@pytest.mark.parametrize("rate", [40, 400])
def test_neighbours_in_a_bank_show_that_the_model_is_too_coarse(rate):
    def wiggle(p, rng):
        return p + 0.5 * np.sin(rate * p) + 0.02 * rng.normal(size=p.shape)

    x = np.random.default_rng(0).uniform(-3, 3, (600, 1))
    earlier = (x, wiggle(x, np.random.default_rng(1)))
    result = run(wiggle, [0.3], [(-3, 3)], max_nfev=0, evaluations=earlier)
    assert not result.success


def test_earlier_outputs_are_matched_by_label():
    def simulate(x, rngs):
        noise = 0.1 * rngs[0].normal(size=x.shape)
        return dict(zip("ab", (x + noise).T, strict=True))

    first = run(simulate, {"a": 1, "b": 3}, [(0, 4)] * 2, vectorized=True)
    again = run(
        simulate, {"b": 2, "a": 0.5}, [(0, 4)] * 2, evaluations=first.evaluations, max_nfev=0
    )
    assert again.mean == pytest.approx([0.5, 2], abs=0.1) and "unlike" not in again.message


def test_the_plot_shows_names_as_text(plain, tmp_path):
    figure = plain.plot()
    figure.savefig(tmp_path / "posterior.png")
    assert {"level", "$spread"} <= {panel.get_xlabel() for panel in figure.axes}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observed": [1, np.inf, 0, 0]}, "observed contains infinity"),
        ({"observed": [np.nan] * 4}, "observed has only gaps"),
        ({"prior": {"level": 1.0}}, "fixes every parameter"),
        ({"prior": PRIOR | {"kind": ["a", "a"]}}, "level 'a' of 'kind' is repeated"),
        ({"prior": PRIOR | {"kind": []}}, "'kind' needs 1 to 100 levels"),
        ({"observed": []}, "observed is empty"),
        ({"observed": [1, 2, 3]}, r"simulate has shape \(4,\), but observed has \(3,\)"),
        ({"prior": {"level": (2, 1)}}, r"prior\['level'\] must have finite ends with low < high"),
        ({"prior": [(0, np.inf)]}, r"prior\[0\] must have finite ends"),
        ({"prior": [3.0, (0, 1)]}, r"prior\[0\] must be a frozen SciPy distribution"),
        ({"prior": [stats.gamma]}, r"prior\[0\] cannot be drawn from"),
        ({"prior": stats.dirichlet([1, 1, 1])}, "tied together"),
        ({"prior": [stats.multivariate_normal([0, 0])]}, "must be the whole prior"),
        ({"prior": stats.rv_discrete(values=([0.5, 1], [0.5, 0.5]))}, "must give whole numbers"),
        ({"prior": "flat"}, "prior must be a list or dict"),
        ({"sigma": [1, 2]}, "sigma must be one deviation"),
        ({"sigma": -1}, "sigma must not be negative"),
        ({"max_nfev": 0}, "max_nfev must be at least 1"),
        ({"simulate": lambda p, rng: np.full(4, p["level"])}, "give sigma"),
        ({"evaluations": (np.ones((3, 2)), np.ones((3, 5)))}, "5 outputs in a row"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        run(**options)
