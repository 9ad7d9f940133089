"""Tables pass through the commands unchanged, but for the cells that are filled or added."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pfcore._cli import main
from pfcore._data._reader import _containers
from pfcore._data._table import typed_table

COLUMNS = {
    "sex": ["F", "M"],
    "# of kids": ["0", "1", "2", "03"],
    "zone": ["EU", "NA", "AS"],
    "who": ["Ann", "Max", "SD", "Average"],
    "test\N{NO-BREAK SPACE}result": ["+ve", "-ve"],
    "home, town": ["New York", 'a 5" pipe', "Köln\nNord"],
    "price": ["1.50", "2.250", "30", "$4.5"],
}


def run(capsys, *arguments):
    capsys.readouterr()
    assert main([*map(str, arguments)]) in (0, 3), capsys.readouterr().err
    return list(csv.reader(io.StringIO(capsys.readouterr().out)))


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.sampled_from(list(COLUMNS)), min_size=2, max_size=4, unique=True),
    st.integers(0, 99),
)
def test_random_tables_come_back(tmp_path, capsys, names, seed):
    rng, data, model = np.random.default_rng(seed), tmp_path / "t.csv", tmp_path / "m"
    cells = np.transpose([rng.choice(COLUMNS[name], 40) for name in names]).astype(object)
    cells[1:, 1:][rng.random((39, len(names) - 1)) < 0.1] = ""
    above = [["Survey 2024", *[""] * (len(names) - 1)]] * (seed % 2)
    rows = [*above, names, *cells.tolist(), *[[], ["Source: a poll"]] * (seed % 3 == 0)]
    with data.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter=",;\t"[seed % 3]).writerows(rows)
    (tmp_path / "shares.json").write_text(
        pd.Series({names[0]: dict.fromkeys(set(cells[:, 0]), 7)}).to_json()
    )
    run(capsys, "fit", data, "--family", "tabular", "--out", model)
    for command in (
        ["score", model, data],
        ["predict", model, data, names[1]],
        ["reweight", data, tmp_path / "shares.json"],
    ):
        written = run(capsys, *command)
        assert [row[: len(names)] for row in written] == rows
        assert all(row[len(names)] for row in written[len(above) :][:41])
    filled = run(capsys, "impute", model, data)
    assert all(all(row) for row in filled[len(above) :][:41])
    assert [
        [a and b for a, b in zip(*pair, strict=True)] for pair in zip(rows, filled, strict=True)
    ] == rows


def test_empty_rows_are_filled_and_totals_are_given_back(tmp_path, capsys):
    x = np.random.default_rng(0).normal(50, 5, (30, 2)).round(2)
    rows = [
        ["who", "a", "b"],
        *(["=A1", *map(str, each)] for each in x),
        ["Total", *(f"{v:.2f}" for v in x.sum(0))],
    ]
    rows.insert(5, ["NA"] * 3)
    (data := tmp_path / "t.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    run(capsys, "fit", data, "--family", "tabular", "--out", tmp_path / "m")
    run(capsys, "impute", tmp_path / "m", data, "--out", tmp_path / "full.csv")
    before, after = (
        run(capsys, "score", tmp_path / "m", each) for each in (data, tmp_path / "full.csv")
    )
    assert (
        before[-1] == after[-1] == [*rows[-1], ""]
        and before[1] == after[1]
        and after[1][0] == "'=A1"
    )
    assert float(after[5][1]) == pytest.approx(x[:, 0].mean(), abs=1)


@pytest.mark.parametrize(
    ("text", "encoding", "flag", "first"),
    [
        ("a;b\n" + "1.234;5\n987;6\n2.500;9\n", "utf-8", ["--decimal", ","], 1234.0),
        ("a,b\n" + "NA,1\nEU,NA\nAS,2\n", "utf-8", ["--gaps", "", "--header", "1"], "NA"),
        ("a,b\n" + "東京,1\n大阪,2\n", "shift_jis", ["--encoding", "shift_jis"], "東京"),
        (
            "a,b\n" + "01/02/2024,1\n03/04/2024,2\n05/04/2024,2\n",
            "utf-8",
            ["--dates", "dmy"],
            "01/02/2024",
        ),
        ("red,size\n" + "red,big\nblue,small\n", "utf-8", ["--header", "1"], "red"),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(text, encoding, flag, first, tmp_path, capsys):
    header, body = text.split("\n", 1)
    (data := tmp_path / "t.csv").write_bytes(f"{header}\n{body * 12}".encode(encoding))
    command = ["fit", str(data), "--family", "tabular", "--out", str(tmp_path / "m")]
    assert main(command) == 2 and flag[0] in capsys.readouterr().err
    run(capsys, *command, *flag, "--columns", header[:3] if first == "red" else "a")
    assert str(first) in {
        row[0] for row in run(capsys, "sample", tmp_path / "m", "-n", 4000, "--seed", 0)
    }


def test_a_workbook_with_merged_cells_errors_and_a_stray_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in [["group", "x"], ["a", 1.5], [None, "#DIV/0!"], [None, 2.375], ["b", 4]]:
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    book.save(tmp_path / "t.xlsx")
    frame = typed_table(tmp_path / "t.xlsx").frame
    assert list(frame.group) == list("aaab")
    np.testing.assert_array_equal(frame.x, [1.5, np.nan, 2.375, 4])
    book.active["XFD100000"] = "x"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="16,384 columns"):
        typed_table(tmp_path / "t.xlsx")


def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_containers, "MOST_UNPACKED", 1000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * 300))
    assert main(["fit", str(tmp_path / "t.gz")]) == 2 and "unpacks" in capsys.readouterr().err
    (tmp_path / "t.json").write_text('{"a":' + "[" * 10**5 + "]" * 10**5 + "}")
    assert main(["reweight", "-", str(tmp_path / "t.json")]) == 2
    assert "nested" in capsys.readouterr().err
