import numpy as np
import pytest
from scipy import optimize

import pfcore


def bowl(x, centre=1):
    return np.sum((x - centre) ** 2)


def test_as_a_method_with_bounds_constraints_and_options():
    result = optimize.minimize(
        bowl,
        [0, 0],
        args=(3,),
        method=pfcore.minimize,
        bounds=[(None, 1), (0, None)],
        constraints={"type": "ineq", "fun": lambda x: 3 - x.sum()},
        options={"maxfev": 700, "seed": 0, "disp": False},
    )
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-6)
    assert (result.status, result.njev) == (0, 0) and result.nfev <= 700
    with pytest.warns(UserWarning, match="no use for tol"):
        assert (
            optimize.minimize(bowl, [0], method=pfcore.minimize, tol=1, options={"maxiter": 2}).nit
            == 2
        )
    with pytest.raises(TypeError, match="max_fev"):
        pfcore.minimize(bowl, [0], max_fev=9)


def test_each_style_of_callback_gets_what_it_expects():
    seen = []

    def modern(intermediate_result):
        seen.append(
            (intermediate_result.fun, bowl(intermediate_result.x), intermediate_result.history)
        )
        raise StopIteration

    assert optimize.minimize(bowl, [0, 0], method=pfcore.minimize, callback=modern).nit == 1
    pfcore.minimize(bowl, [0, 0], callback=modern)
    assert len(seen) == 2 and all(fun == value for fun, value, _ in seen)
    optimize.minimize(bowl, [0, 0], method=pfcore.minimize, callback=seen.append)
    np.testing.assert_allclose(seen[-1], 1, atol=1e-6)
    pfcore.minimize(bowl, [0, 0], callback=seen.append)
    assert isinstance(seen[-1], pfcore.Filter)


@pytest.mark.parametrize("through_scipy", [False, True])
def test_a_gradient_that_comes_with_the_value(through_scipy):
    rng, calls = np.random.default_rng(0), []

    def pair(x):
        calls.append(x)
        return bowl(x) + 0.01 * rng.normal(), 2 * (x - 1)

    if through_scipy:
        result = optimize.minimize(
            pair, [0, 0], jac=True, method=pfcore.minimize, options={"seed": 0}
        )
    else:
        result = pfcore.minimize(pair, [0, 0], jac=True, seed=0)
    np.testing.assert_allclose(result.x, 1, atol=0.02)
    assert result.njev > 0 and result.fun_stderr > 0 and len(calls) == result.nfev


def test_lists_keywords_and_named_differences():
    result = pfcore.least_squares(
        lambda x, a, b, *, c: x - a - b - c, [0], args=[3, -2], kwargs={"c": 1}, jac="2-point"
    )
    assert result.x == pytest.approx(2)
    for solve, expected in (
        (optimize.least_squares, (3, 4)),
        (pfcore.least_squares, (3, 4)),
        (optimize.minimize, ([3, 4],)),
        (pfcore.minimize, ([3, 4],)),
    ):
        seen = []
        solve(lambda x, *rest, seen=seen: seen.append(rest) or x[0] ** 2, [1.0], args=[3, 4])
        assert seen[0] == expected
