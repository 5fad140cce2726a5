"""Notebooks of a few cells, for testing what runs them."""

import nbformat
from nbformat.v4 import new_code_cell, new_notebook

from mwtlib.runs.runner import execute, read_notebook

BEGIN = "import mwtlib\nstudy = mwtlib.notebook.begin(globals())"


def write_notebook(path, parameters, *cells):
    first = new_code_cell(parameters, metadata={"tags": ["parameters"]})
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    notebook = new_notebook(
        cells=[first, *map(new_code_cell, cells)], metadata={"kernelspec": kernel}
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, path)
    return path


def run_notebook(source, target, parameters=None, project=None):
    """Run in the target's folder, and save there."""
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(execute(read_notebook(source), parameters or {}, target.parent, project), target)


def printed(path):
    cells = nbformat.read(path, as_version=4).cells
    return "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))
