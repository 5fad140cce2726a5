"""What every notebook starts with: `study = mwtlib.notebook.begin(globals())`."""

import dis
import json
import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import Image, display
from matplotlib import pyplot
from matplotlib.figure import Figure

import mwtlib
from mwtlib.case import Case
from mwtlib.io.atomic import write_atomically
from mwtlib.io.load import load_case
from mwtlib.io.paths import bundled_data, bundled_notebooks, hide_paths, is_project, project_folder
from mwtlib.plan import Plan
from mwtlib.plots import use_style
from mwtlib.runs.exports import Formats, Table, figure_files
from mwtlib.runs.parameters import Parameters
from mwtlib.runs.records import Record
from mwtlib.runs.sweeps import SweepError, sweep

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
        base = self._folder("output_dir") or self._project / "figures"
        return base / "second" if self._is_second else base

    @property
    def fitted(self) -> pd.Series:
        """The scalars that the calibration wrote, by name."""
        file = self.data / ("fitted-b.csv" if self._is_second else "fitted.csv")
        return pd.read_csv(file, index_col="name")["value"]

    @property
    def printed(self) -> pd.DataFrame:
        """The values that the paper prints, by id, with their tolerances and roles."""
        return pd.read_csv(self.data / "paper" / "values.csv", index_col="id")

    @property
    def caveat(self) -> str:
        """Empty if the solves so far are one of the paper's experiments; else why they are not."""
        files = (data / "paper/settings.csv" for data in (self.data, bundled_data()))
        known = pd.read_csv(next(filter(Path.is_file, files)), dtype=str)  # older copies have none
        reason = self._record.departure(set(known["second" if self._is_second else "first"]))
        return reason and f"Not the paper's setting: {reason}."

    def load(self, name: str | Path) -> Case:
        """The reconstruction's case of that name in `data`, or else the one at that path."""
        folders = (self.data / f"{name}{end}" for end in ["b", "-b"] * self._is_second + [""])
        case = load_case(next(filter(Path.is_dir, folders), name))
        self._record.add_case(case)
        return case

    def load_cases(self) -> dict[str, Case]:
        """The paper's three cases, under its numerals."""
        return {"I" * number: self.load(f"case-{number}") for number in (1, 2, 3)}

    def depends_on(self, **numbers: float) -> None:
        """Declare inputs that are in no case, so that changing one changes the setting."""
        self._record.inputs |= {name: float(value) for name, value in numbers.items()}

    def sweep(self, cases: Mapping[Label, Case], **options: Any) -> dict[Label, Plan]:
        """`mwtlib.sweep`, with the notebook's parameters wherever `options` is silent."""
        for name in ("method", "solver", "gap", "time_limit", "workers", "cluster"):
            if (value := self._parameters.get(name, None)) is not None:
                options.setdefault(name, value)
        options["edit"] = _unless_empty(options.get("edit"))
        options.setdefault("cache", self._folder("cache_dir") or True)
        plans: dict[Label, Plan] = {}
        try:
            plans = sweep(cases, **options)
        except SweepError as error:
            plans = error.plans
            raise
        finally:
            for label, plan in plans.items():
                self._record.add_plan(str(label), cases[label], plan, options["edit"] is not None)
        return plans

    def evaluate(self, case: Case, routes: pd.DataFrame, edit: Callable | None = None) -> Plan:
        """`mwtlib.evaluate`. Here, as in `sweep`, an edit with an empty body is no edit."""
        return mwtlib.evaluate(case, routes, edit=_unless_empty(edit))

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
        png, pdf = (self.figures / f"{name}.{suffix}" for suffix in ("png", "pdf"))
        files = figure_files(figure, png.read_bytes() if png.is_file() and pdf.is_file() else b"")
        self._save(name, files)
        if get_ipython():
            display(Image(files["png"], width=round(figure.bbox.width)))
        pyplot.close(figure)

    def compare(self, name: str, ours: Mapping[str, float]) -> Table:
        """Set our values beside the paper's, by the ids of `printed`, as `<name>_scores`.

        Away from the paper's setting the table has a column `setting`, which says so.
        """
        printed = self.printed
        if unknown := [row for row in ours if row not in printed.index]:
            raise ValueError(f"values.csv has no id {unknown[0]!r}. Leave it out, or add it.")
        rows = printed[printed.index.isin(ours)].assign(ours=pd.Series(ours, dtype=float))
        within = (rows.ours - rows.paper).abs() <= rows.tolerance
        rows = rows[["quantity", "case", "unit", "paper", "ours", "tolerance", "role"]]
        rows = rows.assign(verdict=within.map({True: "match", False: "miss"}))
        if caveat := self.caveat:
            print(caveat, "The scorecard will leave these rows out.")
            rows["setting"] = "not the paper's"
        return self.save_table(f"{name}_scores", rows)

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
        shared = ("reconstruction", "solver", "gap", "workers", "cache_dir", "cluster")
        parameters = {n: v for n in shared if (v := self._parameters.get(n, None)) is not None}
        print(f"Running {notebook} for its tables.")
        parameters["output_dir"] = str(self.figures.parent if self._is_second else self.figures)
        execute(read_notebook(source), parameters, Path.cwd(), project)

    def __repr__(self) -> str:
        return hide_paths(f"Study(data={self.data}, figures={self.figures})")

    @property
    def _is_second(self) -> bool:
        if (name := self._parameters.get("reconstruction", "first")) not in ("first", "second"):
            raise ValueError(f'The reconstruction is "first" or "second", not {name!r}.')
        return name == "second"

    def _folder(self, parameter: str) -> Path | None:
        chosen = self._parameters.get(parameter, "")
        return Path(chosen).expanduser().resolve() if chosen else None

    def _save(self, name: str, files: dict[str, bytes]) -> None:
        if not re.fullmatch(r"\w[\w .-]*", name):
            raise ValueError(f"{name!r} is not a plain file name. Use one such as 'table1'.")
        files["json"] = self._record.to_json(seed=self._parameters.get("seed", None))
        for suffix, content in files.items():
            write_atomically(self.figures / f"{name}.{suffix}", content)


def _unless_empty(edit: Any) -> Any:
    """None for a function that holds only comments, a docstring or `pass`."""

    def steps(function: Any) -> list[tuple[str, Any]]:
        return [(i.opname, i.argval) for i in dis.get_instructions(function) if i.opname != "NOP"]

    return None if isinstance(edit, FunctionType) and steps(edit) == steps(lambda: None) else edit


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
