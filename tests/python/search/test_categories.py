"""Variables that choose among levels in no order."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pfcore import Filter, FunctionProblem, least_squares, minimize

FLOORS = {"fifo": 0.6, "lifo": 1.5, "random": 0.9, "shortest": 0.0, "longest": 2.0}
RATES = dict(zip(FLOORS, [0.2, 0.5, 0.4, 0.85, 0.7], strict=True))
BOUNDS = {"rule": list(FLOORS), "rate": (0, 1)}


def mean(p):
    return FLOORS[p["rule"]] + 20 * (p["rate"] - RATES[p["rule"]]) ** 2


def cost(p, rng):
    return mean(p) + 0.1 * rng.normal()


@pytest.mark.parametrize("seed", range(3))
def test_each_level_has_its_own_best_rate_and_the_gap_to_the_next_is_right(seed):
    found = minimize(cost, bounds=BOUNDS, pass_rng=True, seed=seed)
    assert found.success and found.params["rule"] == "shortest" and found.x[0] == 3
    assert mean(found.params) < 0.05
    rival = found.next_best["rule"]
    assert rival["level"] == "fifo" and abs(rival["gap"] - 0.6) < 4 * rival["gap_stderr"] < 0.6
    assert "next-best rule: fifo, which is behind by 0." in found.summary()


def test_without_noise_the_answer_is_precise():
    found = minimize(mean, {"rule": "lifo", "rate": 0.1}, bounds=BOUNDS, seed=0)
    assert found.success and found.evaluations.x[0, 0] == 1
    assert found.params == {"rule": "shortest", "rate": pytest.approx(0.85, abs=2e-3)}


def test_a_hundred_levels_are_all_tried():
    floors = np.random.default_rng(0).permutation(100) / 10
    bounds = {"site": [f"s{k}" for k in range(100)]}

    def run(budget):
        return minimize(
            lambda p, rng: floors[int(p["site"][1:])] + 0.1 * rng.normal(),
            bounds=bounds,
            pass_rng=True,
            seed=0,
            max_nfev=budget,
        )

    assert run(1000).success and floors[int(run(1000).x[0])] == 0
    assert not run(60).success


def test_several_categories_and_a_fixed_one():
    effects = np.random.default_rng(1).uniform(0, 2, (4, 5))
    bounds = {f"c{k}": list("abcde") for k in range(4)} | {"only": ["one"]}

    def total(p, rng):
        assert p["only"] == "one"
        return sum(effects[k, "abcde".index(p[f"c{k}"])] for k in range(4)) + 0.02 * rng.normal()

    found = minimize(total, bounds=bounds, pass_rng=True, max_nfev=600, seed=0)
    assert found.x[:4].tolist() == effects.argmin(axis=1).tolist() and "only" not in found.next_best


def test_a_fit_chooses_its_model():
    t = np.linspace(0.1, 3, 25)
    shapes = {
        "power": lambda k: (1 + t) ** -k,
        "decay": lambda k: np.exp(-k * t),
        "bell": lambda k: np.exp(-k * t**2),
    }
    found = least_squares(
        lambda p, rng: shapes[p["model"]](p["k"]) - np.exp(-1.3 * t) + rng.normal(0, 0.01, 25),
        bounds={"model": list(shapes), "k": (0.1, 5)},
        pass_rng=True,
        seed=0,
    )
    error = 0.01 / np.linalg.norm(t * np.exp(-1.3 * t))
    assert found.success and found.params == {"model": "decay", "k": pytest.approx(1.3, abs=error)}
    assert np.sqrt(found.cov[1, 1]) == pytest.approx(error, rel=0.5)
    assert found.interval()[1, 0] < 1.3 < found.interval()[1, 1]


def test_workers_and_rows_get_the_strings_and_give_the_same_bits():
    def rows(p, rngs):
        return [
            cost({"rule": rule, "rate": rate}, rng)
            for rule, rate, rng in zip(p["rule"], p["rate"], rngs, strict=True)
        ]

    options = {"bounds": BOUNDS, "pass_rng": True, "max_nfev": 120, "batch_size": 4, "seed": 0}
    alone = minimize(cost, **options)
    assert minimize(cost, workers=2, **options).params == alone.params
    assert minimize(rows, vectorized=True, **options).params == alone.params
    assert minimize(cost, workers=2, asynchronous=True, **options).params["rule"] == "shortest"


def test_a_constraint_reads_the_level_by_name():
    rule = {"type": "ineq", "fun": lambda p: 0.5 - p["rate"] if p["rule"] == "shortest" else 1.0}
    assert minimize(mean, bounds=BOUNDS, constraints=rule, seed=0).params["rule"] == "fifo"


def test_levels_survive_a_frame_a_file_a_pickle_and_a_new_order(tmp_path):
    bounds = {"size": ["2", "1", "0", "x"], "rate": (0, 1)}

    def fun(p):
        return {"2": 2, "1": 0, "0": 1, "x": 3}[p["size"]] + p["rate"] ** 2

    first = minimize(fun, bounds=bounds, max_nfev=40, seed=0)
    assert pickle.loads(pickle.dumps(first)).params == first.params
    frame = first.evaluations.to_frame()
    assert list(frame["size"].cat.categories) == bounds["size"]
    frame[frame["size"] != "x"].to_csv(tmp_path / "calls.csv")
    for earlier in first.evaluations, pd.read_csv(tmp_path / "calls.csv"):
        second = minimize(
            fun,
            bounds={"rate": (0, 1), "size": ["x", "0", "1", "2"]},
            evaluations=earlier,
            max_nfev=10,
            seed=0,
        )
        calls = second.evaluations.to_frame()
        assert len(calls) > 30
        assert calls["value"].tolist() == pytest.approx([fun(p) for p in calls.to_dict("records")])


def test_the_plot_names_the_levels_as_text():
    bounds = {"rule": ["$a$", "b"], "rate": (0, 1)}
    figure = minimize(
        lambda p: len(p["rule"]) + p["rate"], bounds=bounds, max_nfev=30, seed=0
    ).plot()
    ticks = [
        tick
        for panel in figure.axes
        for tick in panel.get_xticklabels()
        if tick.get_text() == "$a$"
    ]
    assert ticks and not any(tick.get_parse_math() for tick in ticks)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": {"rule": []}}, "'rule' needs 1 to 100 levels, but has an empty list"),
        ({"bounds": {"rule": ["a", "b", "a"]}}, "'a' of 'rule' is repeated"),
        ({"bounds": {"rule": list(map(str, range(101)))}}, "but has 101"),
        ({"bounds": {"rule": ["a", 2]}}, "must all be strings"),
        ({"bounds": [["a", "b"], (0, 1)]}, "as a dict"),
        ({"bounds": BOUNDS, "x0": {"rule": "fifi", "rate": 0}}, "'fifi', but its levels are"),
        ({"bounds": BOUNDS, "move": "spsa"}, "move cannot be used with limits or categories"),
    ],
)
def test_bad_levels_are_refused_before_any_call(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda p: pytest.fail("called"), **options)


def test_the_papers_filter_takes_no_categories():
    with pytest.raises(ValueError, match="a category needs method='search'"):
        Filter(FunctionProblem(mean, bounds=BOUNDS), None)


def test_a_wall_beside_the_minimum_does_not_pass_for_noise():
    def queues(p):
        rates = np.array([p[name] for name in "xyz"])
        price, load = (1, 1) if p["kind"] == "a" else (0.7, 1.5)
        return price * rates.sum() + np.sum(1 / np.maximum(rates - load, 1e-3))

    least = 3 * (0.7 * 1.5 + 2 * np.sqrt(0.7))
    runs = [
        minimize(
            lambda p, rng: queues(p) * rng.lognormal(0, 0.01),
            bounds={**dict.fromkeys("xyz", (0, 20)), "kind": ["a", "b"]},
            pass_rng=True,
            seed=seed,
        )
        for seed in range(5)
    ]
    right = [queues(each.params) < 1.01 * least for each in runs]
    assert sum(right) >= 3
    assert all(good for good, each in zip(right, runs, strict=True) if each.success)
