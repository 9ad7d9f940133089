"""The ``pfcore`` command."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path

from . import __version__
from ._reproduce import Settings, reproduce

BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pfcore", description="Maximum-entropy densities and noisy optimisation."
    )
    parser.add_argument("--version", action="version", version=f"pfcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _define_reproduce(commands.add_parser("reproduce", help="rerun the paper's four experiments"))
    arguments = parser.parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except (ValueError, OSError) as error:
        print(f"pfcore: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pfcore: interrupted", file=sys.stderr)
        return INTERRUPTED


def _define_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default="results", metavar="DIR", help="where to write (results)"
    )
    parser.add_argument(
        "--examples", type=int, nargs="+", choices=range(1, 5), default=[1, 2, 3, 4], help="(all)"
    )
    for field in dataclasses.fields(Settings):
        parser.add_argument(
            "--" + field.name.replace("_", "-"),
            type=type(field.default),
            default=field.default,
            help=f"{field.metadata['help']} ({field.default})",
        )
    parser.add_argument("--threads", type=int, help="(all available CPUs)")
    parser.set_defaults(run=_reproduce)


def _reproduce(arguments: argparse.Namespace) -> int:
    names = [field.name for field in dataclasses.fields(Settings)]
    settings = Settings(**{name: getattr(arguments, name) for name in names})
    print(reproduce(arguments.out, sorted(set(arguments.examples)), settings, arguments.threads))
    print(f"\nFigures and results.json are in {arguments.out}")
    return 0
