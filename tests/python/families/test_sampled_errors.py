"""What `mcmc` says of its own errors, against quadrature, with quasi-Monte Carlo and controls."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from pfcore import Polynomial, fit, fit_moments
from reference import tensor_rule

SEEDS = 12
CASES = {
    "near a Gaussian": (lambda x, y: (x**2 + y**2 + x * y) / 2 + (x**4 + y**4) / 10, None, (-7, 7)),
    "a rare far bump": (lambda x, y: x**2 / 2 - x**3 / 8 + 0.009 * x**4 + y**4, None, (-8, 20)),
    "unequal modes": (
        lambda x, y: 4 * (x**2 - 1) ** 2 + 0.4 * x + (y - x) ** 2 + y**4 / 10,
        None,
        (-5, 5),
    ),
    "a box": (lambda x, y: 3 * x - 2 * y**2 + 4 * x * y, (0, 1), (0, 1)),
}


@pytest.mark.parametrize(("energy", "support", "ends"), CASES.values(), ids=CASES)
def test_moments_log_z_and_multipliers_are_as_accurate_as_stated(energy, support, ends):
    family = Polynomial.total_degree(2, 4, support=support)
    x, weights = tensor_rule([ends] * 2, 200)
    log_weights, psi = np.log(weights), family.statistics(x)
    truth = np.linalg.lstsq(np.column_stack([psi, np.ones(len(x))]), energy(*x.T), rcond=None)[0][
        :-1
    ]
    shares = softmax(log_weights - psi @ truth)
    moments = shares @ psi
    deviations = np.sqrt(shares @ (psi - moments) ** 2)

    squares = []
    for seed in range(SEEDS):
        model = fit_moments(moments, family, method="mcmc", seed=seed)
        logs = log_weights - psi @ model.alpha
        scores = [
            (softmax(logs) @ psi - moments) / deviations / 0.005,
            (model.log_z - logsumexp(logs)) / model.log_z_stderr,
            (model.alpha - truth) / model.stderr,
        ]
        assert model.converged
        squares.append([np.mean(np.square(each)) for each in scores])
    of_moments, of_log_z, of_alpha = np.mean(squares, axis=0)
    assert of_moments < 0.5
    # A mean of squared standard normals has a standard error of sqrt(2 / SEEDS).
    assert max(of_log_z, of_alpha) < 1 + 4 * np.sqrt(2 / SEEDS)


@pytest.mark.parametrize("seed", [10, 11, 16, 22, 38])
def test_a_far_mode_below_the_main_ones_tail_is_not_raised_unseen(seed):
    psi = np.linspace(-15, 80, 40_001)[:, None] ** np.arange(1, 5)
    moments = softmax(-psi @ [1.6, 0.5, -0.1, 0.005]) @ psi
    model = fit_moments(moments, Polynomial.total_degree(1, 4), method="mcmc", tol=0.05, seed=seed)
    assert model.converged
    assert softmax(-psi @ model.alpha) @ psi == pytest.approx(moments, abs=0.2)


@pytest.mark.parametrize("method", ["mcmc", "filter"])
def test_a_curved_ridge_gets_the_answer_of_quadrature(method):
    z = np.random.default_rng(0).normal(size=(2, 4000))
    rows = np.column_stack([z[0], 0.7 * z[0] ** 2 + 0.4 * z[1]])
    options = {"degree": 4, "support": [(-5, 5), (-3, 15)], "seed": 0}
    exact, sampled = (fit(rows, method=each, **options) for each in ("exact", method))
    assert exact.converged and sampled.converged
    allowed = 0.005 + 4 * sampled.log_z_stderr
    assert sampled.logpdf(rows).mean() == pytest.approx(exact.logpdf(rows).mean(), abs=allowed)
