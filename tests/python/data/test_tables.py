import numpy as np
import pytest

from pfcore._cli import main
from pfcore._data._table import as_table
from sample_table import X, lines, text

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
        ("PK\x03\x04", "cannot unpack"),
    ],
)
def test_a_bad_table_exits_with_2_and_the_cause(content, message, tmp_path, capsys):
    (tmp_path / "table").write_text(content)
    assert main(["fit", str(tmp_path / "table")]) == 2
    assert message in capsys.readouterr().err
