"""Aligned sequences in a FASTA or A2M file, as a table with a column for each place."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from pfcore._data._frames import TypedTable, check_width

_AMINO_ACIDS = "-ACDEFGHIKLMNPQRSTVWY"
_INSERTS = bytes(range(ord("a"), ord("z") + 1)) + b"."
_BLANKS = b" \t\n*"


def is_fasta(text: bytes) -> bool:
    """A table's first column may have a name such as ">50", but its rows are not plain letters."""
    return bool(re.match(rb"\s*>.*(\Z|\n+[A-Za-z.*\- ]+(\n|\Z))", text[:1000]))


def read_fasta(text: str, notes: list[str]) -> TypedTable:
    records = [each.partition("\n") for each in f"\n{text.lstrip()}".split("\n>")[1:]]
    names, bodies = [each[0].strip() for each in records], [each[2].encode() for each in records]
    # Lower case marks inserts, unless the whole file is in it.
    if not any(body != body.lower() for body in bodies):
        bodies = [body.upper().replace(b".", b"-") for body in bodies]
    rows = [body.translate(None, _INSERTS + _BLANKS) for body in bodies]
    length = Counter(map(len, rows)).most_common(1)[0][0]
    for name, row in zip(names, rows, strict=True):
        if len(row) != length or not length:
            raise ValueError(
                f"sequence {name[:60]!r} has {len(row):,} aligned letters, and most have "
                f"{length:,}; align the sequences first"
            )
        if odd := re.search(rb"[^A-Z-]", row):
            raise ValueError(
                f"sequence {name[:60]!r} has {odd[0].decode('latin-1')!r}, which is not a letter"
            )
    check_width(length)
    letters = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), length)
    counts = dict(
        zip(map(chr, range(256)), np.bincount(letters.ravel(), minlength=256), strict=True)
    )
    alphabet, codes = _AMINO_ACIDS, np.zeros(256, np.int8)
    if sum(counts[each] for each in "ACGTUN") >= 0.9 * (letters.size - counts["-"]):
        alphabet = "-ACGU" if counts["U"] > counts["T"] else "-ACGT"
        codes[list(b"TU")] = 4
    codes[list(alphabet.encode())] = range(len(alphabet))
    if unknown := [
        each for each, count in counts.items() if count and each != "-" and not codes[ord(each)]
    ]:
        total = sum(counts[each] for each in unknown)
        notes.append(f"{total:,} unknown letters ({', '.join(unknown)}) were read as '-'")
    dtype = pd.CategoricalDtype(list(alphabet))
    columns = {
        str(k + 1): pd.Categorical.from_codes(own, dtype=dtype)
        for k, own in enumerate(codes[letters.T])
    }
    return TypedTable(pd.DataFrame(columns), notes, is_file=True, is_alignment=True)
