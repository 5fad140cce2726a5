"""A notebook in a student's hands: cells are changed and run in any order, with no kernel."""

import ast
import io
import os
import re
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import matplotlib
from matplotlib import pyplot

from mwtlib.notebook import Study
from tests.notebook_runs import cells

# Lines that tell how the work went, and not what came of it.
ASIDES = re.compile(r"(?m)^.*(Solved \d+ of|Solved by|Lower bound|, gap |changed/).*\n")


def papermill(notebook, folder, *options):
    """Papermill's own command, in that folder and with this Python. It writes out.ipynb."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = os.environ | {"PATH": path, "JUPYTER_PREFER_ENV_PATH": "1", "PYTHONUTF8": "1"}
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", *options]
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, encoding="utf-8")


class Student:
    def __init__(self, number, folder, **parameters):
        self.cells = [cell.source for cell in cells(number)]
        self.shown = [""] * len(self.cells)
        self.names = {"display": print}
        places = {"output_dir": str(folder), "cache_dir": str(folder / "cache"), "workers": 1}
        places = {name: value for name, value in places.items() if f"{name} =" in self.cells[0]}
        for name, value in (places | parameters).items():
            self.set(name, repr(value))

    @property
    def text(self):
        return "".join(self.shown)

    def find(self, text):
        (place,) = (place for place, code in enumerate(self.cells) if text in code)
        return place

    def replace(self, old, new):
        """Edit the one cell that holds this text, and return its place."""
        place = self.find(old)
        self.cells[place] = self.cells[place].replace(old, new)
        return place

    def set(self, name, value):
        (line,) = re.findall(rf"(?m)^{name} = .*?(?=  #|$)", "\n".join(self.cells))
        self.replace(line, f"{name} = {value}")

    def run(self, place):
        self.shown[place] = self.type(self.cells[place])
        return self.shown[place]

    def run_from(self, first):
        for place in range(first, len(self.cells)):
            self.run(place)

    def type(self, code):
        """What a cell with this code shows as text. Figures are made, but not rendered."""
        steps = ast.parse(code.replace("plt.show()", "pass"))
        if isinstance(last := steps.body[-1], ast.Expr):
            steps.body[-1] = ast.parse(f"_show({ast.unparse(last)})").body[0]
        self.names["_show"] = lambda value: value is None or print(repr(value))
        with (
            matplotlib.rc_context({"backend": "agg"}),
            mock.patch("warnings.formatwarning", warnings.formatwarning),
            mock.patch.object(Study, "save_figure", return_value=None),
            redirect_stdout(io.StringIO()) as output,
        ):
            exec(compile(steps, "cell", "exec"), self.names)
            pyplot.close("all")
        return ASIDES.sub("", output.getvalue())
