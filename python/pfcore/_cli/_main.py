"""Choosing the subcommand, and turning errors into exit codes."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence

from pfcore._base._text import printable
from pfcore._cli import _fitting, _models, _paper, _shared, _weighting
from pfcore._version import __version__


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pfcore", description="Maximum-entropy densities and noisy optimisation."
    )
    parser.add_argument("--version", action="version", version=f"pfcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _fitting.define(commands.add_parser("fit", help="fit a density to a table"))
    _weighting.define(commands.add_parser("reweight", help="weight a table's rows to meet targets"))
    _models.define_sample(commands.add_parser("sample", help="draw from a saved model, as CSV"))
    _models.define_score(commands.add_parser("score", help="give each row its log density"))
    _models.define_impute(commands.add_parser("impute", help="fill a table's gaps from a model"))
    _models.define_predict(commands.add_parser("predict", help="predict a column from the others"))
    _paper.define(commands.add_parser("reproduce", help="rerun the paper's four experiments"))
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:
        # The reader has all it wants, as `head` does. This keeps the final flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError) as error:
        print(f"pfcore: error: {printable(str(error))}", file=sys.stderr)
        return _shared.BAD_INPUT
    except MemoryError:
        print("pfcore: error: the input is too large for this machine's memory", file=sys.stderr)
        return _shared.BAD_INPUT
    except KeyboardInterrupt:
        print("pfcore: interrupted", file=sys.stderr)
        return _shared.INTERRUPTED
