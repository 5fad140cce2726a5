import json
import sys
from pathlib import Path

import nbformat
import pytest

from mwtlib.errors import NotebookError
from mwtlib.runs.parameters import ParameterError
from mwtlib.runs.runner import execute, read_notebook
from tests.tiny_notebooks import BEGIN, printed, run_notebook, write_notebook

SMALL = Path(__file__).parents[1] / "data/cases/one-scenario"


def test_a_run_uses_this_python_and_is_saved_clean(tmp_path, monkeypatch):
    registered = tmp_path / "jupyter/kernels/python3/kernel.json"
    registered.parent.mkdir(parents=True)
    registered.write_text(json.dumps({"argv": ["another-python"], "display_name": "Other"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.chdir(tmp_path)
    source = write_notebook(
        tmp_path / "{braces}/in.ipynb",
        'output_dir = ""\nshow = True\npair = (1, 2)\nfolder = ""',
        BEGIN,
        "import sys, warnings, pathlib\npathlib.Path('python.txt').write_text(sys.executable)",
        "print(show, pair)\nwarnings.warn('careful')\nstudy.figures",
        "case = study.load(folder)\nplans = study.sweep({'a': case, 'b': case})",
        "from matplotlib import pyplot\nfigure, _ = pyplot.subplots()\n"
        "study.save_figure('fig', figure)",
    )
    project, target = tmp_path / "$HOME", tmp_path / "run/out.ipynb"
    given = {"output_dir": "out", "show": "false", "pair": (3, 4), "folder": SMALL}
    run_notebook(source, target, given, project=project)

    assert (tmp_path / "run/python.txt").read_text() == sys.executable
    assert (tmp_path / "out/fig.png").is_file()
    assert "False (3, 4)\n" in printed(target)
    assert "UserWarning: careful\n" in printed(target)
    assert printed(target).count("Solved") == 1
    assert "Solved 2 of 2" in printed(target)

    text, notebook = target.read_text(encoding="utf-8"), nbformat.read(target, as_version=4)
    nbformat.validate(notebook)
    for leak in (str(tmp_path), str(SMALL), "papermill", "injected", "iopub", "to go"):
        assert leak not in text
    assert [cell.execution_count for cell in notebook.cells] == [1, 2, 3, 4, 5, 6]
    assert "version" not in notebook.metadata.language_info
    assert notebook.metadata.parameters["show"] == "False"
    assert ["image/png" in output.data for output in notebook.cells[-1].outputs] == [True]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import os; os._exit(1)", "died"),
        ("import sys; sys.exit()", "ended the run early"),
    ],
)
def test_a_failed_run_says_why(tmp_path, cell, message):
    path = write_notebook(tmp_path / "in.ipynb", "draws = 1", cell)
    with pytest.raises(NotebookError, match=message):
        run_notebook(path, path)


def test_the_kernel_imports_from_its_folder_and_keeps_to_its_cores(tmp_path):
    (tmp_path / "mine.py").write_text("from joblib import cpu_count")
    path = write_notebook(tmp_path / "in.ipynb", "", "import mine; print(mine.cpu_count())")
    assert execute(read_notebook(path), {}, tmp_path, None, 1).cells[1].outputs[0].text == "1\n"


def test_values_arrive_whole_and_pictures_stay_in_a_notebook_with_no_study(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    path = write_notebook(
        tmp_path / "in.ipynb",
        "pair = (1, 2)\nprices = {6: 0.5}\nlimits = [1.0]",
        "print(pair[1], prices[10], limits[0] > 1e308)",
        "import matplotlib.pyplot as plt\nplt.plot([1, 2])\nplt.show()",
    )
    given = {"pair": "(3, 4)", "prices": "{10: 2}", "limits": "[inf]"}
    _, values, picture = execute(read_notebook(path), given, tmp_path, None).cells
    assert values.outputs[0].text == "4 2.0 True\n"
    assert "image/png" in picture.outputs[0].data


def test_parameters_are_checked_before_the_run(tmp_path):
    path = write_notebook(tmp_path / "in.ipynb", "%matplotlib inline\ndraws = 1", "1 / 0")
    with pytest.raises(ParameterError, match="Did you mean 'draws'"):
        run_notebook(path, path, {"draw": 2})


@pytest.mark.parametrize("content", ["", "<<<<<<< HEAD", "[]", "{}"])
def test_a_damaged_notebook_is_named(tmp_path, content):
    path = tmp_path / "in.ipynb"
    path.write_text(content)
    with pytest.raises(NotebookError, match=r"in\.ipynb is not a readable notebook"):
        run_notebook(path, path)
