import contextlib
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from pfcore import Filter, Ising, Potentials, Tabular, fit, load
from stored import SAMPLES

FORGERIES = 100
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


GAMMA = Potentials(lambda x: np.hstack([x, np.log(x)]), support=(0, None))
DIE = Potentials(lambda x: x, states=range(1, 7))


def test_the_version_1_models_of_other_families_open():
    spins = load(SAMPLES / "ising-v1.model")
    assert spins.family == Ising(2) and spins.sample(3).dtype == bool
    np.testing.assert_allclose(spins.pdf([[0, 0], [0, 1], [1, 0], [1, 1]]), [0.1, 0.2, 0.3, 0.4])
    gamma = load(SAMPLES / "potentials-v1.model", GAMMA)
    np.testing.assert_allclose([gamma.pdf(1), gamma.cdf(1)], [1 / np.e, 1 - 2 / np.e])
    assert load(SAMPLES / "states-v1.model", DIE).pdf(range(1, 7)) @ range(1, 7) == pytest.approx(
        4.5
    )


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


ODD_VALUES = [None, -1, 0, 3, 1e300, 10**30, "x", [], [[]], {}, True]
ODD_NUMBERS = [np.nan, np.inf, -1, 0, 0.5, 3, 1e9, -1e300]


def forge(members, rng):
    """Changes one value, as someone who also mends the checksums would."""
    name = rng.choice([name for name in members if members[name]] + ["header.json"] * 4)
    if name == "header.json":
        header = holder = json.loads(members[name])
        while True:
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = keys[rng.integers(len(keys))]
            if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85):
                break
            holder = holder[key]
        holder[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        members[name] = json.dumps(header)
    else:
        values = np.frombuffer(members[name]).copy()
        values[rng.integers(len(values))] = rng.choice(ODD_NUMBERS)
        members[name] = values[: len(values) - (rng.random() < 0.1)].tobytes()


def use_model(path, family):
    model = load(path, family)
    draws = model.sample(3, 0)
    assert model.message in model.summary() and draws.shape == (3, len(model.columns))
    points = draws if isinstance(model.family, Tabular) else np.ones_like(draws)
    assert (
        not pd.DataFrame(draws).isna().any(axis=None) and not np.isnan(model.logpdf(points)).any()
    )


def use_checkpoint(path, _):
    running = Filter.load(path)
    if "function" in path.name:
        assert np.isfinite(running.ask()).all()
    else:
        running.step()
        assert np.isfinite(running.particles).all() and running.weights.sum() == pytest.approx(1)


# Checkpoints of `posterior` have their own test.
every_sample = pytest.mark.parametrize(
    "sample",
    sorted([*SAMPLES.glob("*.model"), *SAMPLES.glob("[!p]*.checkpoint")]),
    ids=lambda p: p.name,
)


def use_changed(sample, folder, change):
    family = {"potentials-v1": GAMMA, "states-v1": DIE}.get(sample.stem)
    use = use_model if sample.suffix == ".model" else use_checkpoint
    use(rewrite(sample, folder / sample.name, change), family)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@every_sample
def test_forged_files_are_refused_or_usable(sample, tmp_path):
    rng = np.random.default_rng(0)
    use_changed(sample, tmp_path, lambda members: None)
    for _ in range(FORGERIES):
        with contextlib.suppress(ValueError):
            use_changed(sample, tmp_path, lambda members: forge(members, rng))


@every_sample
def test_every_missing_or_emptied_array_is_refused(sample, tmp_path):
    with zipfile.ZipFile(sample) as whole:
        names = [name for name in whole.namelist() if whole.read(name)]
    for name in names:
        for change in (
            lambda m, name=name: m.pop(name),
            lambda m, name=name: m.update({name: b""}),
        ):
            with pytest.raises(ValueError, match="damaged"):
                use_changed(sample, tmp_path, change)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    path.write_bytes(b"precious")

    def full_disk(_):
        raise OSError("no space")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        fit(X, degree=2).save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"precious"]


@pytest.mark.skipif(os.name != "posix", reason="modes and the syncing of folders are POSIX's")
def test_saving_again_keeps_the_permissions_and_syncs_the_folder(tmp_path, monkeypatch):
    model, path, synced = load(SAMPLES / "ising-v1.model"), tmp_path / "private", []
    model.save(path)
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    model.save(path)
    assert path.stat().st_mode & 0o777 == 0o640
    assert synced == [path.stat().st_ino, tmp_path.stat().st_ino]
