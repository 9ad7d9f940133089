"""``pfcore reproduce``."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

from pfcore._paper._reproduce import PaperSettings, reproduce


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default="results",
        metavar="DIR",
        help="where to write (default: results)",
    )
    parser.add_argument(
        "--examples",
        type=int,
        nargs="+",
        choices=range(1, 5),
        default=[1, 2, 3, 4],
        help="default: all",
    )
    for field in dataclasses.fields(PaperSettings):
        parser.add_argument(
            "--" + field.name.replace("_", "-"),
            type=type(field.default),
            default=field.default,
            help=f"{field.metadata['help']} (default: {field.default})",
        )
    parser.add_argument("--threads", type=int, help="default: all available CPUs")
    parser.set_defaults(run=_reproduce)


def _reproduce(arguments: argparse.Namespace) -> int:
    names = [field.name for field in dataclasses.fields(PaperSettings)]
    settings = PaperSettings(**{name: getattr(arguments, name) for name in names})
    print(reproduce(arguments.out, sorted(set(arguments.examples)), settings, arguments.threads))
    print(f"\nFigures and results.json are in {arguments.out}")
    return 0
