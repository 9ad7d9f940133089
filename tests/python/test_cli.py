import json

import numpy as np
import pytest

from pfcore._cli import main
from pfcore._table import as_table

X = np.round(np.random.default_rng(0).gamma(4, size=(60, 2)), 2)


def lines(delimiter=",", header=("größe", "waiting")):
    return [delimiter.join(map(str, row)) for row in ([header] if header else []) + X.tolist()]


def text(rows, end="\n"):
    return end.join(rows) + end


VARIANTS = {
    "plain": text(lines()).encode(),
    "bom and crlf": text(lines(), "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": text(lines("\t")).encode("utf-16"),
    "utf-16 unmarked": text(lines()).encode("utf-16-be"),
    "code page and cr": text(lines(), "\r").encode("cp1252"),
    "decimal commas": text(lines(";")).replace(".", ",").encode(),
    "decimal commas and spaces": text(lines("   ")).replace(".", ",").encode(),
    "quoted decimal commas": text([f'"{row}"' for row in lines('","')]).replace(".", ",").encode(),
    "title and footer": text(["Survey of 2024", "", *lines(), "", "Source: nowhere"]).encode(),
    "blank rows": text(lines(", "), "\n,\n\n").encode(),
    "no header": text(lines(" ", None)).encode(),
    "comment header": ("# " + text(lines(" "))).encode(),
    "declared": text(["sep=;", *lines(";")]).encode(),
    "trailing delimiter": text(lines(), ",\n").encode(),
    "row numbers and text": text([f"{k or ''},{row},a" for k, row in enumerate(lines())]).encode(),
    "missing": text([*lines(), "1.5,NA", "?,2", "3,"]).encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_tables_as_people_save_them(name, tmp_path):
    (tmp_path / "table").write_bytes(VARIANTS[name])
    table = as_table(tmp_path / "table")
    np.testing.assert_array_equal(table.values, X)
    assert table.names == (("x1", "x2") if name == "no header" else ("größe", "waiting"))
    assert bool(table.notes) == any(word in name for word in ("title", "text", "missing", "page"))


def test_a_header_of_years_is_not_a_row_but_an_outlier_under_a_header_is(tmp_path):
    (tmp_path / "years").write_text(text(lines(header=(2020, 2021))))
    table = as_table(tmp_path / "years")
    np.testing.assert_array_equal(table.values, X)
    assert table.names == ("2020", "2021") and "read as the header" in table.notes[0]
    (tmp_path / "outlier").write_text(text(["a,b", *lines(header=(2020, 2021))]))
    np.testing.assert_array_equal(as_table(tmp_path / "outlier").values, [[2020, 2021], *X])


def test_one_column_with_decimal_commas_and_npy(tmp_path):
    (tmp_path / "column").write_text(text(["x", *map(str, X[:, 0])]).replace(".", ","))
    np.testing.assert_array_equal(as_table(tmp_path / "column").values, X[:, :1])
    np.save(tmp_path / "x.npy", X)
    np.testing.assert_array_equal(as_table(tmp_path / "x.npy").values, X)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a\tb\n1,234\t5\n2,345\t7\n3,456\t1\n", "decimals or thousands"),
        (text([*lines(), "1,2,3"]), "row 61 has more"),
        (text([*lines(), "1.5x,2"]), "'1.5x' among its numbers"),
        (text([*lines(), "inf,2"]), "infinite"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_bad_table_exits_with_2_and_the_cause(content, message, tmp_path, capsys):
    (tmp_path / "table").write_text(content)
    assert main(["fit", str(tmp_path / "table")]) == 2
    assert message in capsys.readouterr().err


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
    assert report["rows"] == 80 and np.shape(report["couplings"]) == (3, 3)
    np.testing.assert_allclose(report["moments"][:3], 2 * bits.mean(axis=0) - 1, atol=1e-15)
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
