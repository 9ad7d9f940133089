"""Checks that each folder of the core includes only its own headers and those of lower floors."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the bottom up. Within one subject, such as `maxent`, the folders keep the order given here.
FLOORS = [
    [["kernels", "base"]],
    [["filter"], ["mixture"]],
    [["maxent", "maxent/quadrature", "maxent/chains", "maxent/sampled"], ["study"]],
    [
        ["families/polynomial"],
        ["families/ising"],
        ["families/potts"],
        ["families/callback"],
        ["families/states"],
        ["families/rows"],
        ["tables", "tables/margin", "tables/flexible", "tables/tabular"],
        ["search/local", "search/emulator", "search"],
        ["posterior"],
    ],
    [["bindings"]],
]


def allowed_folders() -> dict[str, set[str]]:
    allowed: dict[str, set[str]] = {}
    for floor in FLOORS:
        below = set(allowed)
        for subject in floor:
            for place, folder in enumerate(subject):
                allowed[folder] = below | set(subject[: place + 1])
    return allowed


def faults(root: Path) -> Iterator[str]:
    allowed = allowed_folders()
    for path in sorted(root.rglob("*.[ch]pp")):
        folder, text = path.parent.relative_to(root).as_posix(), path.read_text("utf-8")
        if folder not in allowed:
            yield f"{path}: give {folder} a floor in {Path(__file__).name}"
            continue
        for header in re.findall(r'^#include "(.*)"', text, re.MULTILINE):
            if header.rpartition("/")[0] not in allowed[folder]:
                yield f"{path}: {folder} may not include {header}"
        if path.suffix == ".hpp" and not text.startswith("// "):
            yield f"{path}: a header opens with a comment that says what it is for"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
