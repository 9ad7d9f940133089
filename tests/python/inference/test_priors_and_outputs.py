"""Choices, fixed values and supports in a prior; and gaps and names among the outputs."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from pfcore import posterior

TIMES = np.array([0.5, 1, 2, 3, 4, 6, 8, 12])
CURVES = {"decay": lambda u: np.exp(-u), "power": lambda u: (1 + u / 3) ** -3}
MODELS = {"model": list(CURVES), "dose": (0, 20), "rate": (0, 2), "start": 0.0}


def level(p):
    return p["dose"] * CURVES[p["model"]](p["rate"] * (TIMES - p["start"]))


def chance_of_power(observed):
    dose, rate = np.meshgrid(np.linspace(0, 20, 500), np.linspace(0, 2, 500))
    means = [dose[..., None] * curve(rate[..., None] * TIMES) for curve in CURVES.values()]
    logs = stats.norm.logpdf(observed, means, 0.2).sum(axis=-1)
    return special.softmax(logs)[1].sum()


@pytest.mark.parametrize(
    "observed", [[8.6, 7.2, 5.3, 3.9, 3.0, 1.9, 1.2, 0.5], [8.6, 7.3, 5.4, 4.0, 3.0, 1.8, 1.1, 0.4]]
)
def test_models_get_the_probabilities_of_quadrature(observed):
    result = posterior(level, observed, MODELS, sigma=0.2, seed=0)
    chance = result.probabilities["model"]["power"]
    assert chance == pytest.approx(chance_of_power(observed), abs=0.15)
    assert result.names == ["model", "dose", "rate"] and f"power {chance:.1%}" in result.summary()
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert (frame["model"] == "power").mean() == chance and len(result.to_frame(5)) == 5
    assert set(result.evaluations.to_frame()["model"]) == set(CURVES)
    assert [each.get_text() for each in result.plot().axes[-4].get_xticklabels()] == list(CURVES)


def test_a_level_that_was_left_untried_gives_no_success():
    rng = np.random.default_rng(0)
    x = np.repeat(np.column_stack([np.zeros(400), rng.uniform(-3, 3, 400)]), 2, axis=0)
    result = posterior(
        lambda p: p[1],
        [0.5],
        [stats.bernoulli(0.5), (-3, 3)],
        evaluations=(x, rng.normal(x[:, 1:])),
        max_nfev=0,
        seed=0,
    )
    assert not result.success and "tried x[0] = 1" in result.message


def test_fixed_values_reach_a_vectorised_simulator_and_the_checkpoint(tmp_path):
    def run(shift):
        return posterior(
            lambda p: (p["x"] + p["shift"] * (p["kind"] == "only"))[:, None],
            [0.0],
            {"x": (-5, 5), "shift": shift, "kind": ["only"]},
            sigma=0.1,
            vectorized=True,
            max_nfev=300,
            seed=0,
            checkpoint=tmp_path / "run",
        )

    assert run(2).mean == pytest.approx([-2], abs=0.05)
    with pytest.raises(ValueError, match="another problem"):
        run(2.01)


def test_a_periodic_prior_gives_one_turn():
    seen, angles = np.array([np.cos(3), np.sin(3)]), np.linspace(-np.pi, np.pi, 2001)
    result = posterior(
        lambda p: [np.cos(p[0]), np.sin(p[0])], seen, [stats.vonmises(1)], sigma=0.2, seed=0
    )
    draws = result.sample(3000, seed=0)
    exact = special.softmax(np.cos(angles) + np.cos(angles - 3) / 0.2**2)
    assert np.abs(draws).max() <= np.pi
    assert (draws < 0).mean() == pytest.approx(exact[angles < 0].sum(), abs=0.1)


@pytest.mark.parametrize(
    "prior", [stats.norm(), stats.cauchy(), stats.lognorm(3), stats.gamma(0.1)]
)
def test_a_prior_keeps_the_tail_that_it_seldom_draws(prior):
    from pfcore._inference._prior import Prior

    far = np.array([[prior.isf(1e-7)], [prior.ppf(1e-7)]])
    assert Prior([prior]).log_density_at(far) == pytest.approx(prior.logpdf(far[:, 0]))


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="needs SciPy's newer distributions")
def test_huge_real_numbers_are_not_taken_for_whole_ones():
    prior = [stats.Uniform(a=1e17, b=1e18)]
    result = posterior(lambda p: p / 1e17, [5.0], prior, sigma=0.3, max_nfev=300, seed=0)
    assert result.mean / 1e17 == pytest.approx([5], abs=0.15)


def test_too_many_parameters_are_refused_before_their_draws():
    tracemalloc.start()
    with pytest.raises(ValueError, match="number of parameters"):
        posterior(lambda p: p, [0.0], [(0, 1)] * 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("sigma", [0.5, [0.5, np.nan, 0.5], np.diag([0.25, 9, 0.25])])
def test_gaps_are_left_out(sigma):
    def run(observed, sigma):
        def simulate(p):
            return np.where(np.isnan(observed), np.nan, p[0])

        return posterior(simulate, observed, [(-5, 5)], sigma=sigma, max_nfev=200, seed=0)

    gappy = run([1, np.nan, 2], sigma)
    assert gappy.cov == pytest.approx(run([1, 2], 0.5).cov)
    assert {"observed[0]", "observed[2]"} < set(gappy.evaluations.to_frame())


def test_earlier_outputs_are_matched_by_name_and_past_gaps():
    def simulate(p, rng):
        return {"value": rng.normal(p["x"]), "x": rng.normal(-p["x"], 1, 2)}

    def run(observed, **options):
        return posterior(simulate, observed, {"x": (-5, 5)}, pass_rng=True, seed=0, **options)

    log = run({"value": 1, "x": [-1, -1]}, max_nfev=300).evaluations
    assert {"outputs[value]", "x[0]", "x[1]"} < set(log.to_frame())
    for earlier in (log, log.to_frame()):
        again = run({"x": [np.nan, -1], "value": 1}, evaluations=earlier, max_nfev=0)
        assert np.array_equal(again.evaluations.outputs, log.outputs[:, [2, 0]])
        with pytest.raises(ValueError, match=r"has no \w+ 'x\[0\]'"):
            run({"value": 1, "x": [-1, -1]}, evaluations=again.evaluations.to_frame(), max_nfev=0)


def test_a_checkpoint_notices_a_shift_as_small_as_the_noise(tmp_path):
    rng = np.random.default_rng(0)

    def run(shift):
        return posterior(
            lambda p: rng.normal(p + shift, 0.3),
            [1, 1],
            [(-5, 5)] * 2,
            seed=0,
            max_nfev=400,
            checkpoint=tmp_path / "run",
        )

    assert np.array_equal(run(0).mean, run(0).mean)
    with pytest.raises(ValueError, match="different simulate"):
        run(0.3)
