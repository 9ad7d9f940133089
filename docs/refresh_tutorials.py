"""Runs the tutorials, and rewrites their pictures and the output shown under their code."""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import tempfile
import textwrap
from pathlib import Path
from typing import Any

BLOCK = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.DOTALL)


def refreshed(text: str) -> str:
    names: dict[str, Any] = {}

    def with_output(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        lines = [textwrap.fill(line, 88) for line in printed.getvalue().splitlines()]
        return block[1] + ("\n".join(["\n```text", *lines, "```\n"]) if lines else "")

    return BLOCK.sub(with_output, text)


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / "tutorials"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for page in folder.glob("*.md"):
            page.write_text(refreshed(page.read_text()))
        for picture in Path().glob("*.png"):
            shutil.copy(picture, folder)
        os.chdir(folder)
