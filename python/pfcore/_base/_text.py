"""Showing a user's text as text."""


def printable(text: str) -> str:
    """Text with any line break or terminal escape spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
