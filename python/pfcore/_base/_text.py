"""Putting users' text, and lists of it, into messages."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Text with any line break or terminal escape spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(items: Sequence[str], most: int = 6) -> str:
    shown = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else items
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def first_ten(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:10])) + ", ..." * (len(items) > 10)
