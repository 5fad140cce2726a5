"""Run a notebook as the tests do, and read what it saved."""

import nbformat
import pandas as pd

from mwtlib.runs.parameters import assignments
from mwtlib.runs.runner import execute, parameters_cell, read_notebook
from tests.committed_tables import ROOT
from tests.docs.pages import blocks

NOTEBOOKS = {path.name.split("_")[0]: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}


def cells(number, kind="code"):
    return [cell for cell in read_notebook(NOTEBOOKS[number]).cells if cell.cell_type == kind]


def things_to_try(number):
    _, _, text = cells(number, "markdown")[-1].source.partition("## Things to try")
    return [block.code for block in blocks(text) if block.language == "python"]


def run(number, folder, project=ROOT, *, tries=False, edited=False, **parameters):
    """Run from a working directory outside the project, and return where the tables went.

    `tries` pastes each thing to try into a new cell. `edited` uncomments the example of an edit.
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
            cell.source = cell.source.replace("    # ", "    ")
    notebook.cells += map(nbformat.v4.new_code_cell, things_to_try(number) if tries else [])
    nbformat.write(execute(notebook, parameters, folder, project), folder / NOTEBOOKS[number].name)
    return folder / "figures"


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)
