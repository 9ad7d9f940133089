"""Everything that save_samples.py stored with a release gives the answers that it gave then."""

import pickle
import shutil

import numpy as np
import pytest
from save_samples import FITS, RUNS, answers

import pfcore
import stored


def each(pattern):
    paths = sorted(path.parent for path in stored.SAMPLES.glob("*/answers.npz"))
    samples = [sample for folder in paths for sample in sorted(folder.glob(pattern))]
    assert samples
    return pytest.mark.parametrize("sample", samples, ids=lambda p: f"{p.parent.name}/{p.name}")


def check(sample, thing):
    with np.load(sample.with_name("answers.npz")) as expected:
        # Kernels in single precision differ among instruction sets.
        np.testing.assert_allclose(answers(sample.stem, thing), expected[sample.stem], rtol=1e-5)


@each("*.pickle")
def test_a_pickle(sample):
    thing = pickle.loads(sample.read_bytes())
    check(sample, thing)
    check(sample, pickle.loads(pickle.dumps(thing)))


@each("*.model")
def test_a_model(sample):
    name = sample.stem.partition("-")[2]
    holds_code = name in ("reference", "potentials", "states")
    check(sample, pfcore.load(sample, FITS[name][1] if holds_code else None))


@each("filter.checkpoint")
def test_a_filter_on_moments_carries_on(sample):
    running = pfcore.Filter.load(sample)
    check(sample, running)
    # The standard errors of the multipliers at 2,000 draws are 0.04 and 0.016.
    np.testing.assert_allclose(running.run(10).x, [-1, 0.5], atol=4 * 0.04)


@each("*-*.checkpoint")
def test_a_run_carries_on_with_all_its_calls(sample, tmp_path):
    name, _, part = sample.stem.rpartition("-")
    solve, function, options = RUNS[name]
    result = solve(function, **options, checkpoint=shutil.copy(sample, tmp_path))
    whole = pickle.loads(sample.with_name(f"{name}.pickle").read_bytes()).evaluations
    kept = 90 if part == "half" else len(whole)
    # Calls that were only in the journal come back among those of the new optimisers.
    now = {each.tobytes() for each in result.evaluations.outputs}
    assert all(each.tobytes() in now for each in whole.outputs[:kept])
    if name == "posterior":
        # Four readings with unit noise, and a prior variance of 4.
        np.testing.assert_allclose(result.mean, 3.2 / 4.25, atol=0.5 / 4.25**0.5)
    else:
        np.testing.assert_allclose(result.x, 1, atol=0.05)
