import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pfcore

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_the_example_passes_its_own_check(script, tmp_path):
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```python" in p.read_text("utf-8")],
    ids=lambda p: p.relative_to(ROOT).as_posix(),
)
def test_the_manuals_code_runs_without_warnings(page, tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    if page.parent.name == "tutorials":
        pictures = re.findall(r"\]\((\w+\.png)\)", page.read_text("utf-8"))
        assert sorted(pictures) == sorted(each.name for each in tmp_path.glob("*.png"))
        shown = "".join(re.findall(r"```text\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
        # Digits vary with the instruction set, and so may a verdict's details.
        words = [set(re.findall(r"[a-z]{3,}", text)) for text in (shown, run.stdout)]
        assert len(words[0] & words[1]) > 0.8 * len(words[0] | words[1])


@pytest.mark.parametrize("name", pfcore.__all__)
def test_the_api_page_has_every_name_with_its_arguments(name):
    listed = re.search(rf"`{name}(?:\((.*?)\))?`", (ROOT / "docs/api.md").read_text("utf-8"))
    assert listed
    assert f"::: pfcore.{name}\n" in (ROOT / "docs/reference.md").read_text("utf-8")
    if listed[1]:
        arguments = [
            part.partition("=")[0].lstrip("*") for part in listed[1].split(", ") if part != "*"
        ]
        assert arguments == list(inspect.signature(getattr(pfcore, name)).parameters)


def test_the_readmes_figures_are_those_of_the_benchmarks():
    def numbers(text):
        return set(re.findall(r"\d+(?:[.,]\d+)*", text))

    parts = re.split(r"(?m)^## (.*)$", (ROOT / "docs/benchmarks.md").read_text("utf-8"))
    titles = [title.lower().replace(" ", "-") for title in parts[1::2]]
    sections = dict(zip(titles, parts[2::2], strict=True))
    rows = re.findall(r"benchmarks\.md#([\w-]+)\) (\|.*)", (ROOT / "README.md").read_text("utf-8"))
    assert len(rows) > 5
    for anchor, cells in rows:
        assert numbers(cells) <= numbers(sections[anchor]), anchor
