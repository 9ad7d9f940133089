import json
from pathlib import Path

import numpy as np
import pytest

from pfcore._cli import main
from sample_table import X, lines, text


def test_fit_plot_and_sample_keep_names_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(text(lines(header=("=1+1", r"$\oops{$"))))
    assert main(["fit", "t.csv", "--out", "m", "--plot", "p.png", "--json", "--support", "0:"]) == 0
    report = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(report["loc"], X.mean(axis=0))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert main(["sample", "m", "-n", "3"]) == 0
    written = capsys.readouterr().out.splitlines()
    assert (written[0], len(written)) == (r"'=1+1,$\oops{$", 4)
    assert main(["fit", "t.csv", "--out", "t.csv"]) == 2


def test_no_convergence_exits_with_3(tmp_path, capsys):
    np.save(tmp_path / "x.npy", np.r_[X[:, 0], -X[:, 0], 60, -60])
    assert main(["fit", str(tmp_path / "x.npy"), "--degree", "4", "--support", ":"]) == 3
    assert "no maximiser" in capsys.readouterr().err


@pytest.mark.parametrize("words", [("0", "1"), ("-1", "1"), ("False", "True"), ("FALSE", "true")])
@pytest.mark.parametrize("header", [["a,b,c"], []])
def test_a_binary_table_is_fitted_and_sampled_in_its_own_coding(words, header, tmp_path, capsys):
    bits = np.random.default_rng(0).integers(2, size=(80, 3))
    rows = [",".join(words[bit] for bit in row) for row in bits]
    (tmp_path / "t.csv").write_text(text([*header, *rows, f"{words[0]},,{words[1]}"]))
    model = str(tmp_path / "m")
    assert main(["fit", str(tmp_path / "t.csv"), "--json", "--out", model]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["rows"] == 81 and np.shape(report["couplings"]) == (3, 3)
    np.testing.assert_allclose(report["moments"][:3], 2 * bits.mean(axis=0) - 1, atol=2 / 81)
    assert main(["sample", model, "-n", "20", "--seed", "0"]) == 0
    drawn = ",".join(capsys.readouterr().out.splitlines()[1:]).lower().split(",")
    assert set(drawn) == {word.lower() for word in words}


def test_a_family_from_a_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X[:, 0])
    (tmp_path / "mine.py").write_text(
        "import pfcore\nrate = pfcore.Potentials(abs, support=(0, None))"
    )
    assert main(["fit", "x.npy", "--family", "mine.py:rate", "--out", "m", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["alpha"] == pytest.approx([1 / X[:, 0].mean()])
    assert main(["sample", "m", "-n", "2", "--family", "mine.py:rate"]) == 0
    assert main(["sample", "m", "-n", "2"]) == main(["fit", "x.npy", "--family", "mine.py:x"]) == 2
    assert "--family" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "targets"),
    [
        ("t.json", '{"zone": {"01": 75, "NA": 25}, "size": 2}'),
        ("t.csv", "column,level,target\nzone,01,75%\nzone,NA,25%\nsize,,2\n"),
    ],
)
def test_reweight_writes_the_cells_as_they_were(name, targets, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = ["=A1;01;1,50", "b;01;2,50", "c;NA;1,50", "-d(1);NA;2,50"]
    (tmp_path / "rows").write_text(text(["who;zone;size", *rows]))
    (tmp_path / name).write_text(targets)
    assert main(["reweight", "rows", name, "--bounds", "0.2:2", "--out", "out.csv"]) == 0
    header, *written = (line.rsplit(";", 1) for line in Path("out.csv").read_text().splitlines())
    assert header == ["who;zone;size", "weight"]
    assert [cells for cells, _ in written] == ["'" + rows[0], *rows[1:3], "'" + rows[3]]
    weights = [float(weight.replace(",", ".")) for _, weight in written]
    np.testing.assert_allclose(weights, [1.5, 1.5, 0.5, 0.5])
    assert main(["reweight", "rows", name, "--bounds", "0.8:2"]) == 2
    assert "bounds allow only" in capsys.readouterr().err


def test_fit_takes_a_column_of_weights(tmp_path, capsys):
    np.save(tmp_path / "x.npy", X)
    arguments = ["fit", str(tmp_path / "x.npy"), "--degree", "2", "--json", "--weights"]
    assert main([*arguments, "x2"]) == 0
    mean = np.average(X[:, 0], weights=X[:, 1])
    assert json.loads(capsys.readouterr().out)["loc"] == pytest.approx([mean])
    assert main([*arguments, "w"]) == 2 and "--weights is 'w'" in capsys.readouterr().err
