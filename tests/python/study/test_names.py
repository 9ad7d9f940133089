"""Variables that a dict has named."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from pfcore import Filter, FunctionProblem, least_squares, minimize

BOUNDS = {"rate": (1e-3, 1e3), "count": (1, 20)}


def cost(p):
    assert isinstance(p["count"], int | np.ndarray)
    return np.log(p["rate"] / 0.2) ** 2 + (p["count"] - 7) ** 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_names_reach_the_function_and_the_result(vectorized):
    options = {"x_scale": {"rate": "log"}, "integrality": {"count": True}, "vectorized": vectorized}
    result = minimize(cost, {"count": 3, "rate": 5}, bounds=BOUNDS, seed=0, **options)
    result = pickle.loads(pickle.dumps(result))
    assert result.params == pytest.approx({"rate": 0.2, "count": 7}) and result.x[1] == 7
    assert list(result.evaluations.to_frame())[:2] == list(BOUNDS) and "rate" in result.summary()
    assert result.plot().axes[2].get_xlabel() == "rate"
    pyplot.close("all")


def test_a_constraint_and_a_jacobian_may_use_the_names():
    result = least_squares(
        lambda p: [p["a"] - 2, p["b"] - 2],
        {"a": 0, "b": 0},
        jac=lambda p: {"b": [0, 1], "a": [1, 0]},
        bounds={"b": (None, 5)},
        constraints=[{"type": "ineq", "fun": lambda p: 2 - p["a"] - p[1]}],
        seed=0,
    )
    assert result.params == pytest.approx({"a": 1, "b": 1}, abs=1e-6)


def test_messages_use_the_names():
    result = least_squares(lambda p: [p["a"] - 1] * 3, {"a": 0, "idle\n": 1}, seed=0)
    assert "do not identify idle\\n" in result.message


def test_earlier_evaluations_and_told_points_are_matched_by_name():
    def fun(p):
        return (p["value"] - 1) ** 2 + (p["b"] + 2) ** 2

    first = minimize(fun, {"value": 0, "b": 0}, seed=0, max_nfev=30).evaluations
    for earlier in (first, first.to_frame()):
        search = Filter(FunctionProblem(None), {"b": 0, "value": 0}, "search", evaluations=earlier)
        search.tell(0.0, x={"value": 1, "b": -2})
        np.testing.assert_array_equal(search.run(0).evaluations.x, [*first.x[:, ::-1], [-2, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": {"rate": 1}, "bounds": BOUNDS}, "x0 has no entry for 'count'"),
        ({"x0": {"rate": 1, "count": 0}, "bounds": BOUNDS}, "outside the bounds: count is 0"),
        ({"x0": [1, 2, 3], "bounds": BOUNDS}, "bounds names 2"),
        ({"bounds": BOUNDS, "x_scale": {"rat": 1}}, "x_scale names 'rat'"),
        ({"x0": [1, 2], "integrality": {"count": True}}, "must name the variables"),
        ({"bounds": {0: (1, 2)}}, "names as its keys"),
        ({"bounds": {"rate": (2, 1)}}, "but rate has"),
    ],
)
def test_bad_names_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(cost, **options)


def test_a_series_is_read_by_its_labels_and_whole_numbers_come_back_as_integers():
    bounds, point = {"rate": (0, 5), "count": (0, 5)}, pd.Series({"count": 3, "rate": 0.5})
    problem = FunctionProblem(None, bounds=bounds, integrality={"count": True})
    search = Filter(problem, point, "search")
    np.testing.assert_array_equal(search.ask(), [[0.5, 3]])
    search.tell(1.0, x=point)
    params = search.run(0).params
    assert params == {"rate": 0.5, "count": 3} and isinstance(params["count"], int)
