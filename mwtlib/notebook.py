"""What every notebook starts with: `study = mwtlib.notebook.begin(globals())`."""

import json
import re
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib import pyplot
from matplotlib.figure import Figure

from mwtlib.case import Case
from mwtlib.io.atomic import write_atomically
from mwtlib.io.load import load_case
from mwtlib.io.paths import bundled_data, bundled_notebooks, hide_paths, is_project, project_folder
from mwtlib.plan import Plan
from mwtlib.plots import use_style
from mwtlib.runs.exports import Formats, Table, figure_files
from mwtlib.runs.parameters import Parameters
from mwtlib.runs.records import Record
from mwtlib.runs.scores import score
from mwtlib.sweeps import SweepError, sweep

__all__ = ["Study", "begin"]

Label = TypeVar("Label", bound=Hashable)


def begin(namespace: dict[str, Any]) -> "Study":
    """Check the notebook's parameters, set the plot style and return the notebook's `Study`."""
    parameters = Parameters(namespace, unattended=_is_unattended())
    use_style()
    warnings.formatwarning = _format_warning
    return Study(parameters)


class Study:
    """Loads, solves and saves for one notebook, and keeps the record of what went in."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._project = project_folder()
        self._record = Record()

    @property
    def data(self) -> Path:
        """The project's `data/` folder, or the bundled one outside a project."""
        return self._project / "data" if is_project(self._project) else bundled_data()

    @property
    def figures(self) -> Path:
        """Where tables and figures are saved: `output_dir`, or else the project's `figures/`."""
        return self._folder("output_dir") or self._project / "figures"

    @property
    def fitted(self) -> pd.Series:
        """The scalars that the calibration notebook wrote, by name."""
        return pd.read_csv(self.data / "fitted.csv", index_col="name")["value"]

    def load(self, name: str | Path) -> Case:
        """The case of that name in `data`, or else the one in the folder at that path."""
        case = load_case(self.data / name if (self.data / name).is_dir() else name)
        self._record.add_case(case)
        return case

    def sweep(self, cases: Mapping[Label, Case], **options: Any) -> dict[Label, Plan]:
        """`mwtlib.sweep`, with the notebook's parameters wherever `options` is silent."""
        for name in ("method", "solver", "gap", "time_limit", "workers", "cluster"):
            if (value := self._parameters.get(name, None)) is not None:
                options.setdefault(name, value)
        options.setdefault("cache", self._folder("cache_dir") or True)
        plans: dict[Label, Plan] = {}
        try:
            plans = sweep(cases, **options)
        except SweepError as error:
            plans = error.plans
            raise
        finally:
            for label, plan in plans.items():
                self._record.add_plan(str(label), cases[label], plan)
        return plans

    def save_table(
        self, name: str, frame: pd.DataFrame | pd.Series, formats: Formats = None
    ) -> Table:
        """Write CSV, Markdown, LaTeX and the record, and return the table for display.

        The CSV holds the full numbers. The others round by `formats`: a pattern such as
        "{:,.1f}" for every number, or a mapping from column to pattern.
        """
        table = Table(frame, formats)
        self._save(name, table.files())
        return table

    def save_figure(self, name: str, figure: Figure) -> None:
        """Write PNG, PDF and the record, and show the figure."""
        self._save(name, figure_files(figure))
        if get_ipython():
            display(figure)
        pyplot.close(figure)

    def compare(self, name: str, ours: Mapping[str, float]) -> Table:
        """Set our values beside the paper's, by the ids of `values.csv`, as `<name>_scores`."""
        return self.save_table(f"{name}_scores", score(self.data / "paper" / "values.csv", ours))

    def read_table(self, name: str, made_by: str) -> pd.DataFrame:
        """A table that the notebook `made_by` saves.

        That notebook is run first if the table is missing, or did not come from the cases that
        this study has loaded.
        """
        table, record = self.figures / f"{name}.csv", self.figures / f"{name}.json"
        saved = table.is_file() and record.is_file()
        if not (saved and self._record.covered_by(json.loads(record.read_bytes()))):
            self._run(made_by)
        self._record.add_solves(json.loads(record.read_bytes()))
        return pd.read_csv(table)

    def _run(self, notebook: str) -> None:
        from mwtlib.runs.runner import execute, read_notebook  # papermill is slow to import

        project = self._project if is_project(self._project) else None
        source = (project / "notebooks" if project else bundled_notebooks()) / f"{notebook}.ipynb"
        shared = ("solver", "gap", "workers", "cache_dir", "cluster")
        parameters = {n: v for n in shared if (v := self._parameters.get(n, None)) is not None}
        print(f"Running {notebook} for its tables.")
        parameters["output_dir"] = str(self.figures)
        execute(read_notebook(source), parameters, Path.cwd(), project)

    def __repr__(self) -> str:
        return hide_paths(f"Study(data={self.data}, figures={self.figures})")

    def _folder(self, parameter: str) -> Path | None:
        chosen = self._parameters.get(parameter, "")
        return Path(chosen).expanduser().resolve() if chosen else None

    def _save(self, name: str, files: dict[str, bytes]) -> None:
        if not re.fullmatch(r"\w[\w .-]*", name):
            raise ValueError(f"{name!r} is not a plain file name. Use one such as 'table1'.")
        files["json"] = self._record.to_json(seed=self._parameters.get("seed", None))
        for suffix, content in files.items():
            write_atomically(self.figures / f"{name}.{suffix}", content)


def _is_unattended() -> bool:
    # Front ends with a person behind them allow input(); papermill and nbconvert do not.
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and not kernel.get_parent().get("content", {}).get("allow_stdin")


def _format_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    return hide_paths(f"{category.__name__}: {message}\n")
