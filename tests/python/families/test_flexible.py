"""Flexible fits, against the densities that made their data and against quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pfcore
import stored
from pfcore import Flexible, fit
from pfcore._cli import main


def ring(rng, count):
    angle, radius = rng.uniform(0, 2 * np.pi, count), rng.normal(3, 0.3, count)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def ring_logpdf(x):
    radius = np.hypot(*x.T)
    return stats.norm(3, 0.3).logpdf(radius) - np.log(2 * np.pi * radius)


def ridge(rng, count):
    along = rng.lognormal(size=count)
    return np.column_stack([along, 2 * along + rng.normal(0, 1e-3, count)])


def ridge_logpdf(x):
    return stats.lognorm(1).logpdf(x[:, 0]) + stats.norm(0, 1e-3).logpdf(x[:, 1] - 2 * x[:, 0])


def tangent_grid(column, count):
    """Midpoints that cover the whole line, and their widths."""
    angles = (np.arange(count) + 0.5) * np.pi / count - np.pi / 2
    scale = stats.iqr(column)
    return np.median(column) + scale * np.tan(angles), scale * np.pi / count / np.cos(angles) ** 2


@pytest.fixture(scope="module")
def ringed():
    x = ring(np.random.default_rng(0), 1500)
    model = fit(x, Flexible(), seed=0)
    (first, across), (second, up) = (tangent_grid(column, 500) for column in x.T)
    points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
    return model, points, model.pdf(points) * np.outer(across, up).ravel()


@pytest.mark.parametrize(
    ("truth", "support"),
    [
        (stats.norm(), None),
        (stats.lognorm(1.5), None),
        (stats.cauchy(), None),
        (stats.pareto(1.2), (1, None)),
        (stats.beta(0.7, 2), (0, 1)),
        (stats.dweibull(3), None),
    ],
    ids=lambda each: getattr(getattr(each, "dist", None), "name", ""),
)
def test_one_column_comes_close_to_its_truth(truth, support):
    model = fit(truth.rvs(3000, random_state=0), Flexible(support))
    fresh = truth.rvs(50_000, random_state=1)
    # Each free parameter costs 1 / (2 n) nats, so this allows 120 of them.
    assert model.converged and np.mean(truth.logpdf(fresh) - model.logpdf(fresh)) < 0.02
    shares = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    errors = np.sqrt(shares * (1 - shares) / 3000)
    assert (np.abs(truth.cdf(model.ppf(shares)) - shares) < 4 * errors).all()
    np.testing.assert_allclose(model.cdf(model.ppf(shares)), shares, atol=1e-9)
    assert stats.kstest(model.sample(5000, seed=0)[:, 0], model.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("draw", "logpdf"), [(ring, ring_logpdf), (ridge, ridge_logpdf)])
def test_dependence_comes_close_to_its_truth(draw, logpdf):
    rng = np.random.default_rng(0)
    model, fresh = fit(draw(rng, 2000), Flexible(), seed=0), draw(rng, 20_000)
    assert 0 < np.mean(logpdf(fresh) - model.logpdf(fresh)) < 0.15


def test_the_density_integrates_to_one_and_has_its_entropy(ringed):
    model, points, masses = ringed
    assert masses.sum() == pytest.approx(1, abs=4 * model.log_z_stderr + 1e-4)
    assert -masses @ model.logpdf(points) == pytest.approx(model.entropy, abs=0.04)


def test_draws_follow_the_density(ringed):
    model, points, masses = ringed
    draws = model.sample(40_000, seed=1)
    for feature in (lambda x: np.cos(2 * np.hypot(*x.T)), lambda x: np.tanh(x.prod(axis=1) - 1)):
        expected = masses @ feature(points) / masses.sum()
        assert feature(draws).mean() == pytest.approx(expected, abs=4 * stats.sem(feature(draws)))


def test_a_marginal_is_the_sum_over_the_other_column(ringed):
    model, points, masses = ringed
    below = np.cumsum(masses.reshape(500, 500).sum(axis=1)) / masses.sum()
    edges = (points[:-500:500, 0] + points[500::500, 0]) / 2
    np.testing.assert_allclose(
        model.marginal(0).cdf(edges), below[:-1], atol=4 * 0.5 / 400_000**0.5
    )


def test_it_is_an_exponential_family(ringed):
    model = ringed[0]
    x = ring(np.random.default_rng(1), 50)
    potentials = model.family.statistics((x - model.loc) / model.scale)
    assert potentials.shape == (50, len(model.alpha))
    margins_alone = model.logpdf(x) + potentials @ model.alpha
    swapped = np.column_stack([x[:, 0], x[::-1, 1]])
    others = model.family.statistics((swapped - model.loc) / model.scale)
    # What is left is the reference, a sum over columns, which pairing them otherwise cannot change.
    assert margins_alone.sum() == pytest.approx(
        (model.logpdf(swapped) + others @ model.alpha).sum(), abs=0.02
    )


@settings(max_examples=8)
@given(st.integers(-30, 30), st.floats(-1e3, 1e3), st.integers(0, 99))
def test_units_and_the_order_of_rows_change_nothing(power, shift, seed):
    rng = np.random.default_rng(seed)
    x, scale = rng.gamma(2, size=(80, 2)).cumsum(axis=1), np.array([10.0**power, 3.7])
    moved = (x + shift) * scale
    logs = fit(rng.permutation(moved), Flexible(), seed=0).logpdf(moved) + np.log(scale).sum()
    np.testing.assert_allclose(logs, fit(x, Flexible(), seed=0).logpdf(x), atol=1e-3)


def test_threads_change_no_bit():
    x = ring(np.random.default_rng(0), 200)
    one, three = (fit(x, Flexible(), seed=0, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(one.logpdf(x), three.logpdf(x))
    np.testing.assert_array_equal(one.sample(9000, 0, threads=1), one.sample(9000, 0, threads=3))


def test_gross_outliers_cost_the_other_rows_little():
    truth = stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])
    x, fresh = truth.rvs(1000, random_state=0), truth.rvs(20_000, random_state=1)
    x[:3] = [[1e9, 0], [0, -9999], [1e5, 1e5]]
    model = fit(x, Flexible(), seed=0)
    assert np.mean(truth.logpdf(fresh) - model.logpdf(fresh)) < 0.05
    assert np.isfinite(model.logpdf([[1e100, -1e100], [-1e12, 0]])).all()


def test_a_support_holds_the_density_and_the_draws():
    x = np.random.default_rng(0).dirichlet([1, 2, 1], 400)[:, :2] * [1, 50]
    model = fit(x, Flexible([(0, 1), (0, None)]), seed=0)
    draws = model.sample(5000, seed=0)
    assert (draws >= 0).all() and (draws[:, 0] <= 1).all()
    assert np.isfinite(model.logpdf([[0, 0], [1, 1e6]])).all()
    assert (model.pdf([[-1e-6, 1], [1.001, 1], [0.5, -1]]) == 0).all()


def test_rounded_values_get_no_spikes():
    model = fit(np.random.default_rng(0).normal(0, 2, 5000).round(), Flexible())
    between = np.arange(-3, 3, 0.25)
    np.testing.assert_allclose(model.pdf(between), stats.norm(0, 2).pdf(between), rtol=0.1)


def test_weights_turn_one_density_into_another():
    x = np.random.default_rng(0).normal(0, 2, size=(4000, 2))
    truth = stats.multivariate_normal([1, 0], [[1, 0.6], [0.6, 1]])
    weights = truth.pdf(x) / stats.norm(0, 2).pdf(x).prod(axis=1)
    model, fresh = fit(x, Flexible(), weights=weights, seed=0), truth.rvs(20_000, random_state=1)
    assert np.mean(truth.logpdf(fresh) - model.logpdf(fresh)) < 0.03


def test_repeats_count_as_rows():
    values, counts = np.unique(np.random.default_rng(0).poisson(9, 900), return_counts=True)
    counted, repeated = (
        fit(values, Flexible(), repeats=counts),
        fit(values.repeat(counts), Flexible()),
    )
    np.testing.assert_allclose(counted.logpdf(values), repeated.logpdf(values), atol=1e-6)


def test_every_row_of_a_long_table_counts():
    x = np.random.default_rng(0).exponential(size=600_000)
    model, shares = fit(x, Flexible((0, None))), np.linspace(0.1, 0.9, 9)
    # The 100,000 rows that choose the smoothness would alone be off by 0.0015.
    np.testing.assert_allclose(model.cdf(np.quantile(x, shares)), shares, atol=7e-4)


def test_files_and_pickles_keep_the_model(ringed, tmp_path):
    model, points, _ = ringed
    model.save(tmp_path / "ring")
    path = tmp_path / "ring"
    for again in (
        pfcore.load(path),
        pfcore.load(path, Flexible()),
        pickle.loads(pickle.dumps(model)),
    ):
        np.testing.assert_array_equal(again.logpdf(points[::997]), model.logpdf(points[::997]))
        np.testing.assert_array_equal(again.sample(9, seed=0), model.sample(9, seed=0))
        assert again.summary() == model.summary()


def test_a_released_file_and_pickle_open():
    pickled = (stored.SAMPLES / "pickles/model-flexible-v1.pickle").read_bytes()
    for model in (pfcore.load(stored.SAMPLES / "flexible-v1.model"), pickle.loads(pickled)):
        assert model.logpdf(stored.ROWS.cumsum(axis=1)).sum() == pytest.approx(model.log_likelihood)
        assert model.marginal(0).cdf(stats.gamma(9).median()) == pytest.approx(
            0.5, abs=2 / 200**0.5
        )


def test_the_command_line_names_the_columns(tmp_path, capsys):
    table = pd.DataFrame(stored.ROWS.cumsum(axis=1), columns=["rain", "flow", "level"])
    table.to_csv(tmp_path / "t.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "t.csv"),
        "--family",
        "flexible",
        "--plot",
        str(tmp_path / "t.png"),
    ]
    assert main(command) == 0 and (tmp_path / "t.png").stat().st_size > 10_000
    assert "flow, level" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit(np.arange(5.0), Flexible()), "needs 10"),
        (lambda: fit(stored.ROWS, Flexible((9, None))), "support"),
        (lambda: fit(stored.ROWS, Flexible([(0, None)] * 2)), "columns"),
        (lambda: fit(stored.ROWS, Flexible(), method="mcmc"), "method"),
        (lambda: fit(stored.ROWS, Flexible(), ridge=1), "ridge"),
        (lambda: fit(stored.ROWS, Flexible(), support=(0, None)), r"Flexible\(support"),
        (lambda: fit(stored.ROWS[:, [0, 1, 0]], Flexible()), "x3"),
        (lambda: pfcore.fit_moments([1.0], Flexible()), "rows of data"),
        (lambda: pfcore.MomentProblem(pfcore.Tabular(), []), "rows of data"),
        (lambda: pfcore.MomentProblem.from_samples(Flexible(), stored.ROWS), "rows of data"),
        (lambda: Flexible((2, 1)), "support"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("seed", range(4))
def test_by_default_a_few_large_values_do_not_make_a_skewed_column_gaussian(seed):
    x = np.random.default_rng(seed).lognormal(0, 1.2, 400)
    with pytest.warns(UserWarning, match=r"fit\(data, pfcore.Flexible\(\)\)"):
        model = fit(x)
    assert model.cdf(0) < stats.norm(x.mean(), x.std()).cdf(0) - 0.05
    assert "Flexible" in model.notes[0]


def test_by_default_mass_where_no_rows_are_gets_a_note():
    x = np.random.default_rng(0).uniform(size=(600, 30))
    with pytest.warns(UserWarning, match="where there are no rows.*Flexible"):
        fit(x, seed=0)


@pytest.mark.parametrize("truth", [stats.expon(), stats.uniform(5, 5)], ids=["expon", "uniform"])
def test_very_many_rows_put_no_peak_beyond_a_sharp_edge(truth):
    model = fit(truth.rvs(1_500_000, random_state=0), Flexible())
    shares = np.linspace(0.01, 0.99, 50)
    assert model.cdf(truth.ppf(shares)) == pytest.approx(shares, abs=0.003)


@pytest.mark.parametrize("seed", range(4))
def test_a_code_for_missing_values_puts_no_mass_beyond_itself(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(3000) < 0.1, -9999, rng.normal(15, 5, 3000))
    assert fit(x, Flexible()).cdf(-11_000) < 0.005


def test_a_small_far_cluster_leaves_the_corners_empty():
    x = np.random.default_rng(0).normal(size=(2000, 2))
    x[:40] += 50
    far = (fit(x, Flexible(), seed=0).sample(50_000, seed=0) > 25).sum(axis=1)
    assert np.bincount(far) / len(far) == pytest.approx([0.98, 0, 0.02], abs=0.004)


def test_too_few_rows_get_a_note():
    with pytest.warns(UserWarning, match="too few to show"):
        fit(np.random.default_rng(0).normal(size=(12, 14)), Flexible(), seed=0)
    heads = np.arange(101.0)
    with pytest.warns(UserWarning, match="as repeats"):
        fit(heads, Flexible(), weights=stats.binom.pmf(heads, 100, 0.3))


def quietly(data, support=None):
    with pytest.warns(UserWarning, match=r"Tabular\(\)"):
        model = pfcore.fit(data, pfcore.Flexible(support), seed=0)
    assert model.converged
    return model


def test_counts_at_the_edge_of_the_support_keep_their_mean():
    counts = np.random.default_rng(0).poisson(0.4, 3000)
    model = pickle.loads(pickle.dumps(quietly(counts, (0, None))))
    assert model.sample(10**5, seed=0).mean() == pytest.approx(
        counts.mean(), abs=3 * stats.sem(counts)
    )
    assert model.family.statistics([[0.0]]).shape == (1, len(model.alpha))


def test_a_point_mass_leaves_the_tail_alone():
    rng = np.random.default_rng(1)
    x = np.where(rng.random(8000) < 0.9, 0, rng.lognormal(size=8000).round(3))
    for level in (0.1, 1, 5):
        share = np.mean(x > level)
        assert 1 - quietly(x, (0, None)).cdf(level) == pytest.approx(
            share, abs=2 * (share / 8000) ** 0.5
        )


def test_a_binary_column_keeps_most_of_its_dependence():
    rng = np.random.default_rng(5)
    flag = rng.random(1000) < 0.4
    draws = quietly(np.column_stack([flag, flag + rng.normal(size=1000)])).sample(20_000, seed=0)
    is_set = draws[:, 0] > 0.5
    assert draws[is_set, 1].mean() - draws[~is_set, 1].mean() == pytest.approx(1, abs=3 * 0.065)


def test_extremes_come_together_and_a_lone_row_does_not_set_the_tail():
    shares = stats.t(3).cdf(stats.multivariate_t(shape=0.5 + np.eye(3) / 2, df=3).rvs(3000, 1))
    rows = stats.pareto(3).ppf(shares)
    rows[rows[:, 0].argmax(), 0] = 500
    model = pfcore.fit(rows, pfcore.Flexible((1, None)), seed=0)
    draws = model.sample(10**6, seed=0)
    extreme = draws > np.quantile(draws, 0.999, axis=0)
    # The limit for this copula is 0.31, and a Gaussian copula gives 0.05 here.
    assert 0.2 < extreme[extreme[:, 1], 2].mean() < 0.45
    assert model.marginal(0).ppf(0.9999) < 4 * stats.pareto(3).ppf(0.9999)


def test_a_zero_on_the_edge_stands_for_all_its_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    rain = np.where(x + rng.normal(size=500) > 0, rng.lognormal(1, 0.7, 500), 0).round(1)
    model, dry = quietly(np.column_stack([x, rain]), [(None, None), (0, None)]), x[rain == 0]
    for found in (model.conditional({"x2": 0}).ppf(0.5), model.impute([np.nan, 0])[0]):
        assert found == pytest.approx(dry.mean(), abs=3 * stats.sem(dry))
