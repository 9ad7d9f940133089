"""Aligned sequences, as people save them."""

import gzip

import numpy as np
import pytest

import pfcore
from pfcore._cli._main import main
from pfcore._data._table import typed_table

ROWS = ["".join(row) for row in np.random.default_rng(0).choice(list("-ACGU"), (60, 6))]
CLEAN = "".join(f">seq{k} a>b\n{row}\n" for k, row in enumerate(ROWS))


def read(path, content):
    path.write_bytes(content)
    return ["".join(row) for row in typed_table(path).frame.to_numpy()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.lower().encode(),
        "".join(f"\n>s\n{row[:2]}a.c\n{row[2:]} *\n" for row in ROWS).encode(),
    ],
    ids=["clean", "gzip", "windows", "utf-16", "lower case", "wrapped with inserts"],
)
def test_every_form_gives_the_same_rows(content, tmp_path):
    assert read(tmp_path / "file", content) == ROWS


def test_unknown_letters_count_as_dashes(tmp_path):
    assert read(path := tmp_path / "file", b">a\nMKXLW\n>b\nMKVLB\n") == ["MK-LW", "MKVL-"]
    assert typed_table(path).notes == ["2 unknown letters (B, X) were read as '-'"]


def test_a_sequence_of_another_length_is_named(tmp_path):
    with pytest.raises(ValueError, match="'short one' has 3 aligned letters, and most have 6"):
        read(tmp_path / "file", f">short one\nACG\n{CLEAN}".encode())


def test_a_table_whose_first_name_starts_like_fasta_is_a_table(tmp_path):
    (path := tmp_path / "file").write_text(">50,<50\n1,2\n3,4\n")
    assert list(typed_table(path).frame) == [">50", "<50"]


def test_the_shell_fits_and_draws_sequences(tmp_path):
    data, saved, drawn = (str(tmp_path / name) for name in ("in.fa", "model", "out.fa"))
    (tmp_path / "in.fa").write_text(CLEAN)
    assert main(["fit", data, "--out", saved]) == 0
    assert main(["sample", saved, "-n", "20", "--seed", "0", "--out", drawn]) == 0
    model = pfcore.load(saved)
    assert repr(model.family) == "Potts(identity=0.8)"
    assert typed_table(drawn).frame.equals(model.sample(20, 0))
    assert np.isfinite(model.logpdf(drawn)).all()
