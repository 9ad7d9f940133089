"""How long a wheel takes to build, and where that time goes, for git revisions in turn."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PARTS = {"pfcore.dir": "core", "_core.dir": "bindings", "kernels_": "kernels"}


def build(revision: str, folder: Path) -> tuple[float, Counter[str]]:
    """The seconds in all, and the milliseconds that compilers spent on each part."""
    source = folder / "source"
    subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
    subprocess.run(["git", "checkout", "--quiet", revision], cwd=source, check=True)
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", source]
    start = time.perf_counter()
    subprocess.run([*command, f"--config-settings=build-dir={folder}"], cwd=folder, check=True)
    total, parts = time.perf_counter() - start, Counter[str]()
    for line in (folder / ".ninja_log").read_text().splitlines()[1:]:
        began, ended, _, output, _ = line.split("\t")
        for mark, part in PARTS.items():
            parts[part] += (int(ended) - int(began)) * (mark in output)
    return total, parts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revisions", nargs="*", default=["HEAD"])
    print("| Revision | Seconds |", " | ".join(PARTS.values()), "|")
    print("|---" * 5 + "|")
    for revision in parser.parse_args().revisions:
        with tempfile.TemporaryDirectory() as folder:
            total, parts = build(revision, Path(folder))
        shares = (f"{parts[part] / parts.total():.0%}" for part in PARTS.values())
        print(f"| {revision} | {total:.0f} |", " | ".join(shares), "|", flush=True)
