"""Random tables in random dialects. `python random_files.py 10000` counts how they are read."""

import csv
import io
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfcore._data._table import as_table

WORDS = {
    "dates": lambda k, rng: f"{k % 28 + 1:02}.{k % 12 + 1:02}.2024",
    "times": lambda k, rng: f"2024-03-{k % 28 + 1:02} 10:{k % 60:02}",
    "ticked": lambda k, rng: ["1,3", "2", "2,4", "1,2,4"][k % rng.integers(3, 5)],
    "hashes": lambda k, rng: f"#{k}",
    "places": lambda k, rng: rng.choice(["North\nside", "1, High St;\nRome", 'a 5" pipe', "Köln"]),
    "rating": lambda k, rng: rng.choice(["Poor", "Average", "Good"]),
    "subject_id": lambda k, rng: str(1001 + k),
}


class File(NamedTuple):
    content: bytes
    names: list
    values: np.ndarray


def random_column(rng, count, decimal, least_digits):
    """Its values, and how to write one."""
    digits, size = rng.integers(least_digits, 5), 10.0 ** rng.integers(1, 7)
    values = (size * rng.normal(rng.choice([0, 3]), 1, count)).round(digits)
    group = rng.choice(["", "," if decimal == "." else ".", "\N{NO-BREAK SPACE}", "'"])
    form = rng.choice(["{}", "${}", "{} €", "{}%"], p=[0.7, 0.1, 0.1, 0.1])
    negative = rng.choice(["-{}", "({})"], p=[0.8, 0.2])

    def written(value):
        text = f"{abs(value):,.{digits}f}".translate({44: group, 46: decimal})
        return (negative if value < 0 else "{}").format(form.format(text))

    return values, written


def random_file(seed):
    rng = np.random.default_rng(seed)
    count, width = rng.choice([12, 40, 150]), rng.integers(2, 5)
    delimiter, decimal = rng.choice(list(",;\t|")), rng.choice([".", ","])
    # With no decimals at all, 27.629 or 1;3,377 would be a sound table of other numbers.
    shows_mark = decimal == "," or delimiter == ";"
    columns = [random_column(rng, count, decimal, int(shows_mark and k == 0)) for k in range(width)]
    values, writers = zip(*columns, strict=True)
    values = np.transpose(values)
    names = [str(2019 + k) for k in range(width)] if rng.random() < 0.15 else list("abcd"[:width])
    kinds = list(rng.choice(list(WORDS), rng.integers(3), replace=False))

    def row(words, numbers):
        return [*words, *(write(each) for write, each in zip(writers, numbers, strict=True))]

    def summary(label, numbers):
        return row([label, *[""] * (len(kinds) - 1)], numbers)

    body = [row([WORDS[kind](k, rng) for kind in kinds], each) for k, each in enumerate(values)]
    kept = np.ones(count, bool)
    if rng.random() < 0.3:
        body[5][-1], kept[5], values[5, -1] = rng.choice(["", "NA", "-", "n/a"]), False, np.nan
    if kinds and rng.random() < 0.2:
        body.insert(8, summary("Subtotal", np.nansum(values[:8], axis=0)))
        body.append(summary("Subtotal", np.nansum(values[8:], axis=0)))
    for label, statistic in (("Total", np.nansum), ("Average", np.nanmean)):
        if kinds and rng.random() < 0.25:
            body.insert(rng.choice([0, len(body)]), summary(label, statistic(values, axis=0)))
    header = [*kinds, *names]
    above = [["Survey of 2024"], []] if rng.random() < 0.3 else []
    units = [[""] * len(kinds) + ["kg"] * width] if rng.random() < 0.15 and names[0] == "a" else []
    if rng.random() < 0.1 and names[0] == "a":
        body.insert(rng.integers(3, 8), header)
    below = [[], ["Source: an office, somewhere"]] if rng.random() < 0.3 else []
    records = [*above, header, *units, *body, *below]
    if rng.random() < 0.5:
        records = [record + [""] * (len(header) - len(record)) for record in records]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL], p=[0.8, 0.2])
    csv.writer(
        text, delimiter=delimiter, quoting=int(quoting), lineterminator=rng.choice(["\n", "\r\n"])
    ).writerows(records)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return File(text.getvalue().encode(encoding), names, values[kept])


def outcome(file, path):
    path.write_bytes(file.content)
    try:
        table = as_table(path)
    except ValueError as error:
        return "refused" if "--decimal" in str(error) else f"refused for another cause: {error}"
    if table.values.shape == file.values.shape and (table.values == file.values).all():
        return "read" if list(table.names) == file.names else "other names"
    return "other numbers"


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    with tempfile.TemporaryDirectory() as folder:
        outcomes = {seed: outcome(random_file(seed), Path(folder, "table")) for seed in seeds}
    for name, times in Counter(outcomes.values()).most_common():
        print(times, name, [seed for seed in seeds if outcomes[seed] == name][:5])
