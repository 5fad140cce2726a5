"""Run a notebook as the tests do, and read what it saved."""

import re
import warnings
from unittest import mock

import matplotlib
import nbformat
import pandas as pd

from mwtlib.runs.parameters import assignments
from mwtlib.runs.runner import execute, parameters_cell, read_notebook
from tests.docs.pages import ROOT, blocks

NOTEBOOKS = {path.name.split("_")[0]: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
PYTHON_NOISE = re.compile(r"np\.(?:float|int)\d+\(|<Axes\b")


def cells(number, kind="code"):
    return [cell for cell in read_notebook(NOTEBOOKS[number]).cells if cell.cell_type == kind]


def things_to_try(number):
    _, _, text = cells(number, "markdown")[-1].source.partition("## Things to try")
    return [block.code for block in blocks(text) if block.language == "python"]


def shown(cell):
    """The text of a cell's outputs."""
    return "".join(o.get("text") or o.get("data", {}).get("text/plain", "") for o in cell.outputs)


def run(number, folder, project=ROOT, *, tries=False, edited=False, **parameters):
    """Run from a working directory outside the project, and return where the tables went.

    `tries` pastes each thing to try into a new cell. `edited` types the first of notebook 04's
    examples into the edit.
    """
    notebook = read_notebook(NOTEBOOKS[number])
    declared = assignments(parameters_cell(notebook))
    places = {
        "output_dir": str(folder / "figures"),
        "cache_dir": str(folder / "cache"),
        "workers": 1,
    }
    parameters = {name: value for name, value in places.items() if name in declared} | parameters
    for cell in notebook.cells:
        if edited and "edit" in cell.metadata.get("tags", []):
            cell.source += "\n    keep_a_reserve(m)"
    notebook.cells += map(nbformat.v4.new_code_cell, things_to_try(number) if tries else [])
    executed = execute(notebook, parameters, folder, project)
    nbformat.write(executed, folder / NOTEBOOKS[number].name)
    text = "".join(shown(cell) for cell in executed.cells if cell.cell_type == "code")
    assert not PYTHON_NOISE.search(text), f"Notebook {number} shows {PYTHON_NOISE.findall(text)}."
    return folder / "figures"


class Session:
    """A notebook's cells, run one by one in this process, which saves starting a kernel."""

    def __init__(self, number, folder, **parameters):
        first, *self.sources = (cell.source for cell in cells(number))
        places = {"output_dir": str(folder), "cache_dir": str(folder / "cache"), "workers": 1}
        self.names = {}
        self.type(first)
        self.names |= places | parameters
        self.run("mwtlib.notebook.begin")

    def type(self, code):
        style = matplotlib.rc_context({"backend": "agg"})
        with style, mock.patch("warnings.formatwarning", warnings.formatwarning):
            exec(code, self.names)

    def run(self, *marks):
        """Run the cell that holds each of these texts."""
        for mark in marks:
            (source,) = (source for source in self.sources if mark in source)
            self.type(source)


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)
