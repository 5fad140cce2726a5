"""The README, the docs and the notebooks' prose, with their code blocks."""

import json
import re
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/[0-9]*.ipynb"))
EXERCISES = ROOT / "notebooks/exercises/exercises.ipynb"
_FENCE = re.compile(r"^ *(`{3,}|~{3,}) *(\S*).*\n((?:.*\n)*?) *\1 *$", re.MULTILINE)


class Block(NamedTuple):
    language: str
    line: int  # of its first line of code
    code: str


def blocks(text):
    return [
        Block(fence[2], text.count("\n", 0, fence.start(3)) + 1, dedent(fence[3]))
        for fence in _FENCE.finditer(text)
    ]


def markdown(path):
    """A page's text, or a notebook's Markdown cells, each with the name of its place."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return {path.name: text}
    return {
        f"{path.name}, cell {number}": "".join(cell["source"])
        for number, cell in enumerate(json.loads(text)["cells"], start=1)
        if cell["cell_type"] == "markdown"
    }


def prose(text):
    """The text with its code blocks blanked, so that lines keep their numbers."""
    return _FENCE.sub(lambda fence: "\n" * fence[0].count("\n"), text)
