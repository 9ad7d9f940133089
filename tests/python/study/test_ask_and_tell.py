"""Points that are out together, points that were never asked for, and earlier evaluations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfcore import Filter, FunctionProblem, least_squares, minimize
from pfcore._data._reader._text_table import EXACT_FLOATS
from stored import bowl, exact_bowl, residuals

BOX = [(-5, 5)] * 2


def asking(budget=300, **options):
    return Filter(FunctionProblem(None, bounds=BOX, **options), None, "search", max_nfev=budget)


def value(x):
    return exact_bowl(x, None)


@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_values_by_row_go_to_their_rows(wrap):
    search, rng = asking(batch_size=8), np.random.default_rng(0)
    while not search.finished:
        x = search.ask()
        search.tell(wrap({int(row): value(x[row]) for row in rng.permutation(len(x))}))
    record = search.run().evaluations
    np.testing.assert_array_equal(record.value, [value(x) for x in record.x])


def test_a_frame_of_residuals_is_read_by_rows():
    problem = FunctionProblem(None, residuals=True, bounds=([-5, -5], 5), batch_size=4)
    search = Filter(problem, None, "search", max_nfev=100)
    while not search.finished:
        search.tell(pd.DataFrame(search.ask() - [1, 2]).iloc[::-1])
    np.testing.assert_allclose(search.run().x, [1, 2])


@pytest.mark.filterwarnings("ignore:the search is waiting")
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 400), st.booleans(), st.sampled_from([0, 0.1]))
def test_any_order_of_asking_and_telling_keeps_each_value_with_its_point(
    seed, budget, vector, noise
):
    rng = np.random.default_rng(seed)
    problem = FunctionProblem(None, residuals=vector)
    search, out, told = Filter(problem, [3, -2], "search", max_nfev=budget, seed=seed), [], []
    while not search.finished:
        new = search.ask(count := int(rng.integers(1, 6)))
        assert len(new) == count or len(told) + len(out) + len(new) > 0.45 * budget
        out = list(rng.permutation(np.reshape([*out, *new], (-1, 2))))
        done = [out.pop() for _ in range(rng.integers(len(out) + 1))]
        outputs = [
            np.nan if rng.random() < 0.1 else (x - 1 if vector else value(x)) + noise * rng.normal()
            for x in done
        ]
        search.tell(outputs, x=done)
        told += [(*x, np.ravel(each)[0]) for x, each in zip(done, outputs, strict=True)]
        if rng.random() < 0.05:
            search = pickle.loads(pickle.dumps(search))
    record = search.run().evaluations
    logged = np.column_stack([record.x, record.outputs.reshape(len(record), -1)[:, 0]])
    assert sorted(map(str, logged.tolist())) == sorted(map(str, np.array(told).tolist()))
    assert len(told) <= budget


def test_batches_are_about_as_large_as_the_problem():
    search, rng, sizes = asking(10_000), np.random.default_rng(0), []
    while not search.finished:
        sizes.append(len(x := search.ask()))
        search.tell([bowl(each, rng) for each in x])
    assert 0 < min(sizes) <= max(sizes) <= 8


def test_a_point_that_was_never_asked_for_can_win_and_is_free():
    def needle(x):
        return min(value(x), 1e4 * np.sum((x - [-4, 3]) ** 2) - 1)

    search = asking(600)
    while not search.finished:
        search.tell([needle(x) for x in search.ask()])
        if search.nit == 20:
            search.tell(needle(np.array([-4.001, 3])), x=[-4.001, 3])
    result = search.run()
    np.testing.assert_allclose(result.x, [-4, 3], atol=1e-6)
    assert result.nfev < len(result.evaluations)


def test_a_derivative_that_comes_with_the_value_waits_for_it():
    search, out = Filter(FunctionProblem(None, jac=True), [3.0, -2.0], "search", max_nfev=200), []
    while not search.finished:
        out += list(search.ask(3 - len(out)))
        if out:
            x = out.pop(0)
            search.tell((value(x), [2, 10] * (x - 1)), x=x)
    result = search.run()
    assert result.njev > 0 and result.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("values", "points", "message"),
    [
        ([1.0], None, "an entry for each of the 4 points.*give those as x"),
        ({0: 1.0, 7: 2.0}, None, "a key for each"),
        ([1.0, 2.0], [[0, 0, 0]], "x must be finite points with 2 variables"),
        (pd.Series([1.0, 2.0], [1, 0]), [[0, 1], [1, 0]], "not clear how it goes with x"),
        ([1.0, 2.0, "three", 4.0], None, "an entry of values"),
    ],
)
def test_a_bad_tell_is_named_and_keeps_nothing(values, points, message):
    search = asking()
    asked = search.ask(4)
    with pytest.raises(ValueError, match=message):
        search.tell(values, x=points)
    np.testing.assert_array_equal(search.ask(), asked)


def test_a_shifted_or_forbidden_point_gets_a_warning():
    search = asking()
    x = search.ask(20)[-1]
    with pytest.warns(UserWarning, match="as ask gave it"):
        search.tell(1.0, x=x * (1 + 1e-5))
    with pytest.warns(UserWarning, match="1 of the 1 points in x are not used"):
        search.tell(1.0, x=[9, 9])


@pytest.mark.parametrize("solve", [minimize, least_squares])
def test_every_form_of_earlier_evaluations_is_the_same_head_start(solve, tmp_path):
    fun = bowl if solve is minimize else residuals
    options = {"x0": [-1.2, 1], "pass_rng": True, "max_nfev": 6}
    first = solve(fun, seed=0, **options | {"max_nfev": 300}).evaluations
    first.to_frame().to_csv(tmp_path / "calls.csv")
    frame = pd.read_csv(tmp_path / "calls.csv", **EXACT_FLOATS)
    results = [
        solve(fun, seed=1, evaluations=each, **options)
        for each in (first, frame, (first.x, first.outputs))
    ]
    for result in results:
        assert result.nfev <= 6 and len(result.evaluations) == len(first) + result.nfev
        np.testing.assert_array_equal(result.evaluations.x[: len(first)], first.x)
        np.testing.assert_allclose(result.x, 1, atol=0.1)
    np.testing.assert_array_equal(results[0].x, results[1].x)
    assert np.abs(solve(fun, seed=1, **options).x - 1).max() > 0.3


def test_earlier_evaluations_are_given_once_to_a_checkpoint(tmp_path):
    x = np.random.default_rng(0).uniform(-5, 5, (30, 2))
    options = {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run", "max_nfev": 50}
    minimize(value, evaluations=(x, list(map(value, x))), **options)
    again = minimize(value, evaluations=(x, list(map(value, x))), **options | {"max_nfev": 90})
    assert len(again.evaluations) == 30 + again.nfev
    with pytest.raises(ValueError, match="different evaluations"):
        minimize(value, evaluations=(x[1:], list(map(value, x[1:]))), **options | {"max_nfev": 90})


@pytest.mark.parametrize(
    ("earlier", "message"),
    [
        ("calls.csv", "evaluations must be"),
        (([[0, 0, 0]], [[1, 1]]), "with 2 columns"),
        (([[0, 0]], [[1, 1], [2, 2]]), "for each of the 1 points"),
        (([[0, 0]], [[1, 1, 1]]), "has 3 residuals in a row, but fun returns 2"),
        (pd.DataFrame({"x0": [0], "x1": [0], "value": [1]}), "no column 'r0'"),
    ],
)
def test_bad_earlier_evaluations_are_named(earlier, message):
    with pytest.raises(ValueError, match=message):
        least_squares(lambda x: x - 1, [0, 0], evaluations=earlier)


def test_earlier_outputs_go_with_their_points_by_index():
    x = pd.DataFrame(np.random.default_rng(0).uniform(-5, 5, (30, 2)), index=range(100, 130))
    values = x.apply(lambda row: exact_bowl(row.to_numpy(), None), axis=1)
    shuffled = values.sample(frac=1, random_state=0)
    result = minimize(exact_bowl, bounds=BOX, pass_rng=True, max_nfev=5, evaluations=(x, shuffled))
    np.testing.assert_array_equal(result.evaluations.value[:30], values)


def test_earlier_evaluations_of_other_data_do_not_bend_the_answer():
    t = np.linspace(0, 5, 40)

    def decay(p, rng, height):
        return p[0] * np.exp(-p[1] * t) - height * np.exp(-t) + 0.05 * rng.normal(size=t.size)

    options = {"bounds": (0, 10), "x0": [1, 2], "pass_rng": True, "seed": 0}
    stale = least_squares(decay, args=(3,), **options).evaluations
    result = least_squares(decay, args=(3.15,), evaluations=stale, **options)
    # The height's standard error is 0.034.
    assert result.x[0] == pytest.approx(3.15, abs=0.017)


def test_a_loaded_search_says_that_it_waits_for_lost_points(tmp_path):
    search = asking(60)
    lost = search.ask(3)
    search.save(tmp_path / "run")
    search = Filter.load(tmp_path / "run")
    with pytest.warns(UserWarning, match="waiting for 3 points"):
        while len(points := search.ask(4)):
            search.tell([exact_bowl(x, None) for x in points], x=points)
    np.testing.assert_array_equal(search.ask(), lost)


@pytest.mark.parametrize("value", [0.5, [0.5], np.array([0.5, 0.2])])
def test_one_point_in_one_variable_can_be_told_bare(value):
    problem = FunctionProblem(None, bounds=[(0, 1)], residuals=False)
    if np.size(value) > 1:
        problem = FunctionProblem(None, bounds=(0, 1), residuals=True)
    search = Filter(problem, None, "search", max_nfev=1)
    search.tell(value, x=search.ask(1)[0])
    np.testing.assert_array_equal(search.run().evaluations.outputs.ravel(), np.ravel(value))


def test_a_saved_search_takes_a_larger_budget_and_asks_for_its_constraints(tmp_path):
    def finish(search):
        while not search.finished:
            search.tell([np.sum((x - 1) ** 2) + 0.01 * rng.normal() for x in search.ask()])
        return search.run()

    rng, path = np.random.default_rng(0), tmp_path / "run"
    inside = {"type": "ineq", "fun": lambda x: 9 - x @ x}
    problem = FunctionProblem(None, bounds=[(-5, 5)] * 2, constraints=inside)
    first = Filter(problem, None, "search", max_nfev=100)
    finish(first)
    first.save(path)
    with pytest.warns(UserWarning, match="problem="):
        Filter.load(path).ask()
    more = finish(Filter(problem, None, "search", max_nfev=400, checkpoint=path))
    assert 300 < more.nfev <= 400
    np.testing.assert_array_equal(more.evaluations.x[:50], first.run().evaluations.x[:50])


@pytest.mark.parametrize("form", ["{:.6g}", "{:.5f}", "{:.4e}"])
def test_points_that_went_through_a_text_file_are_recognised(form):
    search = Filter(FunctionProblem(None, bounds=[(1, 4)] * 2), None, "search", max_nfev=50, seed=0)
    for _ in range(50):
        if len(asked := search.ask(5)):
            x = np.vectorize(lambda value: float(form.format(value)))(asked)[::-1]
            search.tell(((x - 2) ** 2).sum(axis=1), x=x)
    assert search.finished and search.run().nfev <= 50
