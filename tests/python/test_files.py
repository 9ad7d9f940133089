import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from pfcore import Filter, fit, load

SAMPLES = Path(__file__).parent / "samples"
X = np.random.default_rng(0).uniform(size=(300, 3))


@pytest.mark.parametrize("options", [{"degree": 2}, {"degree": 4}, {"degree": 2, "method": "mcmc"}])
def test_a_saved_model_is_the_same_model(options, tmp_path):
    model = fit(X, seed=0, **options)
    model.save(tmp_path / "model")
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.summary() == model.summary()
        np.testing.assert_array_equal(copy.logpdf(X), model.logpdf(X))
        np.testing.assert_array_equal(copy.sample(9, 0), model.sample(9, 0))
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_the_version_1_model_opens():
    model = load(SAMPLES / "polynomial-v1.model")
    assert (model.columns, model.converged) == (("x1", "x2"), True)
    z = (X[:, :2] - model.loc) / model.scale
    by_hand = -model.family.statistics(z) @ model.alpha - model.log_z - np.log(model.scale).sum()
    np.testing.assert_allclose(model.logpdf(X[:, :2]), by_hand)
    assert by_hand.sum() == pytest.approx(model.log_likelihood)
    assert model.sample(5, 0).shape == (5, 2)


def rewrite(source, target, change):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target


def test_newer_and_foreign_files_are_named(tmp_path):
    def from_the_future(members):
        members["header.json"] = json.dumps(json.loads(members["header.json"]) | {"version": 99})

    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        load(rewrite(SAMPLES / "polynomial-v1.model", tmp_path / "new", from_the_future))
    with pytest.raises(ValueError, match="holds a pfcore checkpoint"):
        load(SAMPLES / "moments-v1.checkpoint")


@pytest.mark.parametrize(
    ("name", "reader"), [("polynomial-v1.model", load), ("moments-v1.checkpoint", Filter.load)]
)
def test_truncated_and_altered_files_are_refused_or_read_whole(name, reader, tmp_path):
    whole, path = (SAMPLES / name).read_bytes(), tmp_path / "damaged"
    expected = pickle.dumps(reader(SAMPLES / name))
    rng = np.random.default_rng(0)
    for length in rng.integers(len(whole), size=50):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged"):
            reader(path)
    for place in rng.integers(len(whole), size=300):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert pickle.dumps(reader(path)) == expected
        except ValueError as error:
            assert "damaged" in str(error)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    path.write_bytes(b"precious")

    def full_disk(_):
        raise OSError("no space")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        fit(X, degree=2).save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"precious"]
