"""Random tables, written in random dialects, are read back equal or refused with the cause."""

import numpy as np
import pytest

from pfcore._data._table import as_table, typed_table
from random_files import outcome, random_file


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_no_file_is_misread(first, tmp_path):
    outcomes = {
        seed: outcome(random_file(seed), tmp_path / "t") for seed in range(first, first + 100)
    }
    assert {seed: each for seed, each in outcomes.items() if each not in ("read", "refused")} == {}
    assert list(outcomes.values()).count("read") >= 90


def test_the_check_notices_a_misread(tmp_path):
    file = random_file(0)
    assert outcome(file._replace(values=1000 * file.values), tmp_path / "t") == "other numbers"


def read(tmp_path, lines):
    (tmp_path / "t").write_text("\n".join(lines) + "\n", "utf-8")
    return as_table(tmp_path / "t")


A, B = np.random.default_rng(0).normal([[50], [7]], [[8], [1]], (2, 60)).round(3)


def rows(form):
    return [form.format(k=k, a=a, b=b) for k, (a, b) in enumerate(zip(A, B, strict=True))]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a;b", *(f"{k + 1}.375;7,{k:03}" for k in range(9))], "column 'a'.*--decimal"),
        (["a,b", *rows("${a},{b}"), "€3,4"], r"mixes \$ and €"),
        (["s,a,b", *rows("ok,{a},{b}"), '"big,1,2', "ok,3,4", '5",5,6'], "quote in data row 61"),
        (["s,a,b", *rows("ok,{a},{b}"), '"big,1,2', '"big,5,6'], "quote in data row 61"),
        (["s,a,b", *rows("ok,{a},{b}"), '"big,1,2', "ok,3,4"], "quote is left open"),
    ],
)
def test_doubts_are_refused_by_name(lines, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, lines)


def test_a_rating_called_average_is_data(tmp_path):
    rng = np.random.default_rng(0)
    ratings, marks = rng.choice(["Poor", "Average", "Good"], 90), rng.integers(1, 6, 90)
    table = read(tmp_path, ["rating,mark", *map("{},{}".format, ratings, marks)])
    assert table.values.ravel().tolist() == marks.tolist()


def test_a_total_that_does_not_add_up_is_kept_with_a_note(tmp_path):
    table = read(tmp_path, ["firm,a,b", "Total,51.5,7.5", *rows("f{k},{a},{b}")])
    assert len(table.values) == 61 and "'Total' is not the sum" in table.notes[0]


def test_a_mark_that_shows_only_far_down_still_counts(tmp_path):
    lines = [f"{k % 7 + 1}.{k % 1000:03};{k % 9}" for k in range(200_000)]
    table = read(tmp_path, ["a;b", *lines, "1.250;2,5", "Source: a; b; c; d"])
    assert table.values[[1, -1]].tolist() == [[2001, 1], [1250, 2.5]]


def test_categories_of_text_alone_are_a_table(tmp_path):
    (tmp_path / "t").write_text("Poll\nsex,home town\nF,New York\nM,None\nF,\nM,Rome\nF,Rome\n")
    frame = typed_table(tmp_path / "t").frame.fillna("")
    assert frame.to_dict("list") == {
        "sex": list("FMFMF"),
        "home town": ["New York", "None", "", "Rome", "Rome"],
    }


def test_accounts_codes_and_a_total_under_another_name(tmp_path):
    lines = [*rows("s{k},0{k:04},${a},{b}-"), "s,01234, $-  ,1-"]
    table = read(
        tmp_path, ["state,zip,a,b", *lines, f"USA,,${A.sum():.2f},{(B.sum() + 1) / 61:.2f}-"]
    )
    np.testing.assert_array_equal(table.values, [*zip(A, -B, strict=True), (0, -1)])
