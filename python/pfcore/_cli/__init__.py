"""The ``pfcore`` command."""

from pfcore._cli._main import main

__all__ = ["main"]
