"""Limits on the means of outputs, against answers in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from pfcore import least_squares, minimize


def risk(x, rng):
    return {"cost": x[0], "late": rng.random() < np.exp(-x[0])}


def test_a_chance_is_held_under_its_limit_and_proved():
    runs = [
        minimize(
            risk,
            bounds=[(0, 10)],
            objective="cost",
            limits={"late": (None, 0.05)},
            pass_rng=True,
            max_nfev=3000,
            seed=seed,
        )
        for seed in range(10)
    ]
    chances = np.array([np.exp(-each.x[0]) for each in runs])
    # A proof on 1,000 calls needs a margin of about three of their standard errors.
    error = np.sqrt(0.05 * 0.95 / 1000)
    assert (chances < 0.05).sum() >= 9 and np.median(chances) > 0.05 - 4 * error
    assert sum(each.success for each in runs) >= 5
    for each in runs:
        late = each.evaluations.named_outputs["late"][each.evaluations.x[:, 0] == each.x[0]]
        assert each.nfev <= 3000 and each.means["late"] == pytest.approx(late.mean(), abs=error)
        assert not each.success or stats.binom.cdf(late.sum(), len(late), 0.05) < 0.06


def test_the_shadow_price_is_the_lagrange_multiplier():
    def outputs(x, rng):
        return {"cost": x @ x + 0.05 * rng.normal(), "yield": x @ [1, 2, 2] + 0.1 * rng.normal()}

    found = minimize(
        outputs,
        bounds=[(-2, 2)] * 3,
        objective="cost",
        limits={"yield": (3, None)},
        pass_rng=True,
        seed=0,
    )
    assert found.success and found.x @ [1, 2, 2] >= 3 and found.x @ found.x < 1 + 0.05
    assert found.shadow_prices["yield"] == pytest.approx(2 / 3, rel=0.1)
    assert "at least 3; it binds, and costs 0.6" in found.summary()


@pytest.mark.parametrize("box", [[(-3, 3)] * 2, None])
def test_exact_outputs_are_met_exactly(box):
    def outputs(x):
        return {"cost": x[0] + 2 * x[1], "ring": x @ x, "slack": x[0]}

    limits = {"ring": (None, 5), "slack": (-9, 9)}
    found = minimize(outputs, [0.5, 0.5], bounds=box, objective="cost", limits=limits, seed=0)
    assert found.success and found.x @ found.x <= 5 and found.fun < -5 + 2e-3
    assert found.shadow_prices == pytest.approx({"ring": 0.5, "slack": 0}, abs=0.03)
    assert found.nfev < 500


def test_whole_numbers_may_rest_on_an_exact_limit():
    def outputs(k, rng):
        return {"cost": -np.sqrt(k + 1) @ [3, 2] + 0.02 * rng.normal(), "spent": 2.5 * k.sum()}

    found = minimize(
        outputs,
        bounds=[(0, 12)] * 2,
        integrality=[1, 1],
        objective="cost",
        limits={"spent": (None, 27.5)},
        pass_rng=True,
        seed=0,
    )
    assert found.success and found.x.tolist() == [8, 3]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_limits_that_cannot_be_met_give_the_nearest_point(noise):
    def outputs(x, rng):
        return {"cost": x[0], "wait": 2 + (x - 1) @ (x - 1) + noise * rng.normal(), "room": x[1]}

    limits = {"wait": (None, 1), "room": (None, 5)}
    found = minimize(
        outputs,
        bounds=[(-3, 3)] * 2,
        objective="cost",
        limits=limits,
        pass_rng=True,
        max_nfev=400,
        seed=0,
    )
    assert found.status.name == "infeasible" and not found.success
    assert np.abs(found.x - 1).max() < 0.3
    assert "wait is 2" in found.message.replace("1.9", "2") and "room" not in found.message


def test_a_narrow_band_is_found():
    def outputs(x, rng):
        return {"cost": x[0] + x[1] ** 2, "level": x[0] - x[1] + 0.02 * rng.normal()}

    found = minimize(
        outputs,
        bounds=[(-2, 2)] * 2,
        objective="cost",
        limits={"level": (0.5, 0.52)},
        pass_rng=True,
        seed=0,
    )
    assert 0.5 <= found.x[0] - found.x[1] <= 0.52 and found.fun < 0.25 + 0.02


def test_residuals_take_limits():
    t = np.linspace(0, 1, 15)

    def outputs(p, rng):
        return {
            "misfit": p[0] + p[1] * t - 1 - 2 * t + rng.normal(0, 0.1, 15),
            "slope": p[1] + 0.05 * rng.normal(),
        }

    found = least_squares(
        outputs,
        bounds=([-5, -5], [5, 5]),
        objective="misfit",
        limits={"slope": (None, 1.5)},
        pass_rng=True,
        seed=0,
    )
    errors = 0.1 * np.sqrt(
        np.linalg.inv(np.vander(t, 2, True).T @ np.vander(t, 2, True)).diagonal()
    )
    assert found.x[1] <= 1.5 and (np.abs(found.x - [1.25, 1.5]) < errors / 2).all()
    assert found.success and found.means["misfit"].shape == (15,)
    assert np.isfinite(found.interval()).all()


def test_constraints_and_failures_hold_beside_limits():
    def outputs(x, rng):
        assert x[0] <= x[1] + 1e-9
        return (
            np.nan
            if x[1] > 1.5
            else {"cost": -2 * x[0] - x[1], "load": x.sum() + 0.05 * rng.normal()}
        )

    found = minimize(
        outputs,
        [0, 0.5],
        bounds=[(-2, 2)] * 2,
        constraints=optimize.LinearConstraint([1, -1], ub=0),
        objective="cost",
        limits={"load": (None, 1)},
        pass_rng=True,
        seed=0,
    )
    assert found.x.sum() <= 1 and found.x == pytest.approx([0.5, 0.5], abs=0.03)


def test_few_calls_give_a_safe_answer_but_no_success():
    def outputs(x, rng):
        return {"cost": x.sum(), "wait": np.sum(1 / x) + 0.1 * rng.normal()}

    runs = [
        minimize(
            outputs,
            bounds=[(0.5, 4)] * 2,
            objective="cost",
            limits={"wait": (None, 1)},
            pass_rng=True,
            max_nfev=75,
            seed=seed,
        )
        for seed in range(12)
    ]
    assert not any(each.success for each in runs)
    assert sum(np.sum(1 / each.x) <= 1 for each in runs) >= stats.binom.ppf(0.005, 12, 0.88)
    assert np.median([each.fun for each in runs]) < 4 * 1.1


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.floats(-6, 6), st.floats(-6, 6))
def test_a_plane_cuts_a_bowl_where_geometry_says(seed, dim, cost_decades, load_decades):
    rng = np.random.default_rng(seed)
    centre, normal = rng.uniform(-1, 1, dim), rng.normal(size=dim)
    normal /= np.linalg.norm(normal)
    most, unit = normal @ centre - 0.5, 10**load_decades

    def outputs(x):
        return {"cost": 10**cost_decades * np.sum((x - centre) ** 2), "load": unit * normal @ x}

    found = minimize(
        outputs,
        bounds=[(-3, 3)] * dim,
        objective="cost",
        limits={"load": (None, unit * most)},
        seed=seed,
    )
    assert found.success and normal @ found.x <= most + 1e-12
    assert found.x == pytest.approx(centre - normal / 2, abs=0.03)


@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_valley_is_followed_to_its_end(seed):
    found = minimize(
        lambda x: {"cost": optimize.rosen(x), "size": x @ x},
        bounds=[(-5, 5)] * 2,
        objective="cost",
        limits={"size": (None, 10)},
        seed=seed,
    )
    assert found.x == pytest.approx([1, 1], abs=0.05)


def test_rare_spikes_count_in_the_proof():
    def outputs(x, rng):
        return {"cost": x[0], "load": 1 / x[0] + rng.normal(0, 0.05) + 25 * (rng.random() < 0.02)}

    for seed in range(6):
        found = minimize(
            outputs,
            bounds=[(0.5, 10)],
            objective="cost",
            limits={"load": (None, 1)},
            pass_rng=True,
            seed=seed,
        )
        assert not found.success or 1 / found.x[0] + 0.5 <= 1
        assert found.status.name != "infeasible"


@pytest.mark.parametrize("least", [0, None])
def test_limits_are_met_far_from_a_start_without_bounds(least):
    def outputs(x, rng):
        return {"stock": x[0], "short": np.mean(rng.gamma(9, 10, 20) > x[0])}

    for seed in range(3):
        found = minimize(
            outputs,
            [10.0],
            bounds=[(least, None)],
            objective="stock",
            limits={"short": (None, 0.1)},
            pass_rng=True,
            seed=seed,
        )
        # Half the noise of one call.
        assert stats.gamma(9, scale=10).sf(found.x[0]) == pytest.approx(0.1, abs=0.034)


@pytest.mark.parametrize("seed", range(2))
def test_an_exact_yes_or_no_is_met_and_gives_no_false_success(seed):
    found = minimize(
        lambda x: {"cost": x[0] + 2 * x[1], "bad": x[0] * x[1] < 2},
        bounds=[(0, 10)] * 2,
        objective="cost",
        limits={"bad": (None, 0.05)},
        seed=seed,
    )
    assert found.x.prod() >= 2 and found.fun < 5
    assert not found.success or found.fun < 4.01
