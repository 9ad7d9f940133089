import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import pfcore
import stored
from pfcore.sklearn import DensityEstimator


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([DensityEstimator()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_scores_as_its_model_does_and_takes_whole_tables():
    plain = DensityEstimator(random_state=0).fit(stored.ROWS)
    expected = pfcore.fit(stored.ROWS, pfcore.Flexible(), seed=0).logpdf(stored.ROWS)
    np.testing.assert_allclose(plain.score_samples(stored.ROWS), expected, atol=0.02)
    people = stored.people()[:100]
    whole = DensityEstimator().fit(people)
    assert whole.score(people) == pytest.approx(whole.model_.log_likelihood, abs=0.5)
    assert whole.sample(3).dtypes.equals(people.dtypes)
