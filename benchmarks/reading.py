"""Time and memory to read a million rows into an array of numbers, beside pandas.read_csv.

pandas is told the dialect, and asked for exact floats. Each read runs in a new process.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROWS = 10**6
READ = """
import json, re, sys, time, pandas
from pfcore._data._table import as_table
from pfcore._data._reader._table_file import read_file
from pfcore._data._reader._text_table import EXACT_FLOATS
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.process_time()
if sys.argv[1] == "pfcore":
    as_table(sys.argv[2])
else:
    frame = pandas.read_csv(sys.argv[2], **json.loads(sys.argv[3]), **EXACT_FLOATS)
    frame.select_dtypes("number").to_numpy(float)
print(time.process_time() - start, (peak() - before) / 1024)
"""


def tables() -> dict[str, tuple[Any, dict[str, str]]]:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(50, 20, (ROWS, 8)), columns=list("abcdefgh"))
    words = {"kind": rng.choice(["red", "dark green"], ROWS), "key": np.arange(ROWS).astype(str)}
    words["key"] = np.char.add("k", words["key"])
    return {
        "8 columns, 17 digits": (numbers, {}),
        "semicolons, decimal commas": (numbers.round(2), {"sep": ";", "decimal": ","}),
        "2 more of text; gaps": (numbers.round(2).mask(numbers > 95).assign(**words), {}),
    }


def cost(reader: str, path: Path, dialect: dict[str, str]) -> list[float]:
    command = [sys.executable, "-c", READ, reader, str(path), json.dumps(dialect)]
    return list(map(float, subprocess.check_output(command).split()))


if __name__ == "__main__":
    print("| Table | pfcore, s | pandas, s | Ratio | pfcore, MB | pandas, MB | Ratio |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (frame, dialect) in tables().items():
            frame.to_csv(path, index=False, **dialect)
            runs = [[cost(each, path, dialect) for each in ("pfcore", "pandas")] for _ in range(3)]
            (mine, my_size), (theirs, their_size) = np.min(runs, axis=0)
            print(
                f"| {name} | {mine:.2f} | {theirs:.2f} | {mine / theirs:.2f} | {my_size:.0f} "
                f"| {their_size:.0f} | {my_size / their_size:.2f} |"
            )
