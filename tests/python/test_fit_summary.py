import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import pfcore
from pfcore import InfeasibleMomentsError, fit_summary


@pytest.mark.parametrize(
    ("summaries", "known"),
    [
        ({"mean": 1e9, "sd": 2}, stats.norm(1e9, 2)),
        ({"mean": 3, "sd": 2, "skew": 0, "kurtosis": 0}, stats.norm(3, 2)),
        ({"mean": 7e-9, "support": (2e-9, None)}, stats.expon(2e-9, 5e-9)),
        ({"mean": 7, "sd": 5, "support": (2, None)}, stats.expon(2, 5)),
        ({"quantiles": {0.25: 1, 0.5: 2}, "support": (0, 4)}, stats.uniform(0, 4)),
    ],
)
def test_closed_forms(summaries, known):
    model, shares = fit_summary(**summaries), [0.01, 0.3, 0.9]
    assert model.converged
    np.testing.assert_allclose(model.cdf(known.ppf(shares)), shares, atol=1e-6)


@pytest.mark.parametrize("quantiles", [None, {0.5: 1003.9, 0.95: 1008}])
def test_every_summary_is_met(quantiles, tmp_path):
    model = fit_summary(
        mean=1004, sd=2, skew=0.5, kurtosis=0.2, quantiles=quantiles, support=(995, None)
    )
    model.save(tmp_path / "model")
    model = pickle.loads(pickle.dumps(pfcore.load(tmp_path / "model", model.family)))
    moments = integrate.quad_vec(
        lambda x: model.pdf(x) * ((x - 1004) / 2) ** np.arange(5), 995, 1040, points=[1003.9, 1008]
    )[0]
    np.testing.assert_allclose(moments, [1, 0, 1, 0.5, 3.2], atol=1e-6)
    for share, value in (quantiles or {}).items():
        assert model.cdf(value) == pytest.approx(share)


@pytest.mark.parametrize(
    ("summaries", "message"),
    [
        ({"mean": 0}, "nothing limits its spread"),
        ({"quantiles": {0.5: 3}, "support": (0, None)}, "nothing limits its spread"),
        ({"mean": 0, "sd": 1, "skew": 1}, "any skew"),
        ({"mean": 0, "sd": 1, "kurtosis": 1}, "any excess kurtosis"),
        ({"mean": 1, "sd": 2, "support": (0, None)}, "above an exponential"),
        ({"mean": 0.5, "sd": 0.6, "support": (0, 1)}, "sd must lie between 0 and 0.5,"),
        ({"mean": 0, "sd": 1, "skew": 2, "kurtosis": 1}, "kurtosis must lie between 2 and inf"),
        ({"mean": 0, "sd": 1, "skew": 0, "kurtosis": 2, "support": (-2, 2)}, "between -2 and 1,"),
        ({"mean": 0, "sd": 1, "quantiles": {0.5: 2}}, "sd must be above 2"),
        ({"mean": 1, "quantiles": {0.5: 3}, "support": (0, None)}, "mean must lie between 1.5"),
        ({"quantiles": {0.1: 2, 0.9: 1}, "support": (0, 3)}, "must rise"),
        ({"mean": 0, "sd": 1, "skew": 0.3, "quantiles": {0.5: -0.1}}, "two finite ends"),
    ],
)
def test_it_says_why_there_is_none(summaries, message):
    with pytest.raises(InfeasibleMomentsError, match=message):
        fit_summary(**summaries)


def test_a_moment_that_only_a_far_speck_supplies_gets_a_note():
    with pytest.warns(UserWarning, match="sd of 3 is met only by a speck"):
        model = fit_summary(mean=1, sd=3, support=(0, 1e6))
    assert model.notes and model.sample(10_000, 0).std() < 1.1
    assert not fit_summary(mean=1, sd=3, support=(0, 30)).notes
