"""The paper's claims under two damping schedules, with true errors by quadrature."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from pfcore._paper import _examples
from pfcore._paper._reproduce import SLOW, TEXTBOOK, PaperSettings, prepare, run_example

sys.path.append(str(Path(__file__).parents[1] / "tests" / "python"))
from reference import Grid

SCHEDULES = {"textbook": TEXTBOOK, "slow": SLOW}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--schedules", nargs="+", choices=SCHEDULES, default=list(SCHEDULES))
    arguments = parser.parse_args()
    grid = Grid(_examples.FAMILY.exponents, [(-6, 6)] * 4, 27, decays=True)
    print(
        "| Schedule | Example | Method | Iterations to floor: median (most) | Last best "
        "| Fresh estimate | True error / floor: median (most) | Time / naive's |"
    )
    print("|---" * 8 + "|")
    for name in arguments.schedules:
        damping, factor = SCHEDULES[name]
        settings = PaperSettings(repeats=arguments.repeats, damping=damping, damping_factor=factor)
        for example in _examples.TITLES:
            outcome = run_example(example, prepare(example, settings), settings)
            for method, row in outcome["methods"].items():
                counts = [count or np.inf for count in row["iterations_to_floor"]]
                reached = f"{np.median(counts):g} ({max(counts):g})".replace("inf", "never")
                true = ""
                if example < 4:  # Example 4's densities are too thin for a fixed grid.
                    errors = [
                        grid.error(x, outcome["moments"]) / outcome["floor"] for x in row["x"]
                    ]
                    true = f"{np.median(errors):.2f} ({max(errors):.2f})"
                cost = row["seconds"] / outcome["methods"]["naive"]["seconds"]
                print(
                    f"| {name} | {example} | {method} | {reached} | {row['mean'][-1]:.4f} "
                    f"| {np.mean(row['fun']):.4f} | {true} | {cost:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
