"""The same table, from every kind of source."""

import bz2
import gzip
import json
import lzma
import subprocess
import sys
import zipfile

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pfcore
from pfcore._cli import main
from pfcore._data._table import as_table

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(5, 1, (40, 2)), columns=["mass", "length"])
TEXT = FRAME.to_csv(index=False)
VOTES = (RNG.normal(size=(400, 4)) + RNG.normal(size=(400, 1)) > 0).astype(int)


def assert_is_the_frame(source, rtol=0):
    table = as_table(source)
    assert table.names == ("mass", "length")
    np.testing.assert_allclose(table.values, FRAME, rtol=rtol)


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns).to_records(index=False),
    ],
)
def test_frames(convert):
    assert_is_the_frame(convert(FRAME.to_dict("list")))
    model = pfcore.fit(FRAME, degree=2)
    np.testing.assert_array_equal(
        model.pdf(convert(FRAME[["length", "mass"]].to_dict("list"))), model.pdf(FRAME.values)
    )


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(pack, tmp_path):
    (tmp_path / "table").write_bytes(pack(TEXT.encode()))
    assert_is_the_frame(tmp_path / "table")
    (tmp_path / "table").write_bytes(pack(TEXT.encode())[:-30])
    with pytest.raises(ValueError, match="cannot unpack"):
        as_table(tmp_path / "table")


def test_spreadsheets_parquet_and_zip(tmp_path):
    with pd.ExcelWriter(tmp_path / "table.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="notes", index=False)
        FRAME.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    assert_is_the_frame(tmp_path / "table.xlsx", rtol=1e-15)
    FRAME.to_parquet(tmp_path / "table.parquet")
    assert_is_the_frame(tmp_path / "table.parquet")
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", TEXT)
    assert_is_the_frame(tmp_path / "table.zip")


def test_standard_input():
    command = [sys.executable, "-m", "pfcore", "fit", "-", "--degree", "2"]
    assert "mass*length" in subprocess.check_output(command, input=TEXT, text=True)


@pytest.mark.parametrize("units", ["kg,m", "g/cm3,", "%,°C", "(stone),(chain)"])
def test_a_row_of_units(units, tmp_path):
    (tmp_path / "table").write_text(TEXT.replace("\n", f"\n{units}\n", 1), "utf-8")
    assert_is_the_frame(tmp_path / "table")


def test_a_row_of_totals_is_a_footer(tmp_path):
    (tmp_path / "table").write_text(f"{TEXT}{FRAME.mass.sum():.2f},{FRAME.length.sum():.2f}\n")
    assert_is_the_frame(tmp_path / "table")


def test_long_decimals_are_read_exactly(tmp_path):
    (tmp_path / "table").write_text("x\n0.000000000000000002877\n0.1\n0.30000000000000004\n")
    assert as_table(tmp_path / "table").values.ravel().tolist() == [2.877e-18, 0.1, 0.1 + 0.2]


def test_a_transposed_file_is_refused(tmp_path):
    np.savetxt(tmp_path / "table", np.ones((3, 200_000)), "%g", ",")
    with pytest.raises(ValueError, match="200,000 columns"):
        as_table(tmp_path / "table")


def test_masked_rows_and_labelled_weights():
    x = np.ma.masked_greater(FRAME.values, 6)
    with pytest.warns(UserWarning, match="masked"):
        np.testing.assert_allclose(pfcore.fit(x, degree=2).loc, np.ma.compress_rows(x).mean(axis=0))
    weights = pd.Series(np.arange(40.0))
    np.testing.assert_allclose(
        pfcore.fit(FRAME, degree=2, weights=weights[::-1]).loc, np.average(FRAME, 0, weights)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "form", ["No Yes", "F T", "bits", "1 2", "subjects", "categories", "enums", "numbered"]
)
def test_binary_data_in_disguise(form, tmp_path):
    frame, source = pd.DataFrame(VOTES, columns=list("abcy")), tmp_path / "table"
    if form == "bits":
        source.write_text("".join("".join(map(str, row)) + "\n" for row in VOTES))
    elif form == "numbered":
        pd.DataFrame(VOTES).to_csv(source, index=False)
    elif form == "enums":
        source = pl.DataFrame(np.array(["lo", "hi"])[VOTES]).cast(pl.Enum(["lo", "hi"]))
    elif form == "subjects":
        source = frame.assign(subject=np.random.default_rng(0).permutation(400) + 1001)
    elif form == "categories":
        source = pd.DataFrame(np.array(["against", "for"])[VOTES]).astype("category")
    else:
        pd.DataFrame(np.array(form.split())[VOTES], columns=frame.columns).to_csv(
            source, index=False
        )
    model, expected, code = pfcore.fit(source), pfcore.fit(VOTES), form == "1 2"
    np.testing.assert_allclose(model.alpha, expected.alpha, atol=1e-9)
    np.testing.assert_allclose(model.pdf(VOTES + code), expected.pdf(VOTES))
    assert set(model.sample(50, seed=0).flat) == {0 + code, 1 + code}


def test_a_stray_code_among_spins_gets_a_note():
    votes = VOTES.copy()
    votes[7, 2] = 9
    with pytest.warns(UserWarning, match="the 9 in 'x3' marks a missing value"):
        assert pfcore.fit(votes, degree=2).notes


def test_hidden_and_cover_sheets_are_passed_over_and_one_can_be_chosen(tmp_path, capsys):
    path = tmp_path / "t.xlsx"
    with pd.ExcelWriter(path) as book:
        (7 * FRAME).to_excel(book, sheet_name="Lookup", index=False)
        pd.DataFrame([["Year", 2024], ["Version", 2]]).to_excel(
            book, sheet_name="Front", index=False
        )
        FRAME.to_excel(book, sheet_name="Data", index=False)
        book.book["Lookup"].sheet_state, book.book.active = "hidden", 1
    assert_is_the_frame(path, rtol=1e-15)
    assert main(["fit", str(path), "--sheet", "Lookup", "--degree", "2", "--json"]) == 0
    np.testing.assert_allclose(json.loads(capsys.readouterr().out)["loc"], 7 * FRAME.mean())
    assert main(["fit", str(path), "--sheet", "Gone"]) == 2
    assert "'Lookup', 'Front', 'Data'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        pl.DataFrame,
        pa.record_batch,
        lambda columns: pa.table(columns).to_reader(),
        lambda columns: duckdb.from_arrow(pa.table(columns)),
        lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_lists_records_and_text_in_arrow_are_left_out_with_notes(convert):
    others = {"tags": [[1, 2]] * 40, "place": [{"x": 1}] * 40, "name": ["a"] * 40}
    source = convert(FRAME.to_dict("list") | others)
    with pytest.warns(UserWarning, match="left out column"):
        model = pfcore.fit(source, pfcore.Polynomial.total_degree(2, 2))
    np.testing.assert_allclose(model.loc, FRAME.mean())
    assert [note.split("holds ")[1] for note in model.notes] == [*["lists or records"] * 2, "text"]


def test_ordered_categories_and_flags_keep_their_meaning_in_arrow():
    words = np.array(["low", "high"])[VOTES.T]
    frame = pd.DataFrame(
        {f"c{k}": pd.Categorical(each, ["low", "high"], True) for k, each in enumerate(words)}
    ).assign(c3=np.array(["no", "yes"])[VOTES[:, 3]])
    arrow = pa.table(frame)
    for source in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        np.testing.assert_array_equal(as_table(source).values, VOTES)


def test_a_lazy_frame_is_collected_once():
    calls = []
    lazy = pl.LazyFrame(FRAME.to_dict("list")).map_batches(lambda part: calls.append(1) or part)
    pfcore.fit(lazy, pfcore.Flexible()).logpdf(lazy)
    assert len(calls) == 2
