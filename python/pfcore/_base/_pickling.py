"""Keeping the package's layout out of pickles."""

from __future__ import annotations

from typing import TypeVar

T = TypeVar("T")


def pickled(definition: T) -> T:
    """For a private class or function that pickles name. ``pfcore/_pickles.py`` must import it,
    and from then on its name and its attributes are a file format."""
    definition.__module__ = "pfcore._pickles"
    return definition
