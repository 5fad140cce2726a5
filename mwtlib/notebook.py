"""What every notebook starts with: `study = mwtlib.notebook.begin(globals())`."""

import dis
import json
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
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
from mwtlib.errors import SolveError
from mwtlib.io.atomic import write_atomically
from mwtlib.io.load import load_case
from mwtlib.io.paths import bundled_data, bundled_notebooks, hide_paths, is_project, project_folder
from mwtlib.plan import Plan
from mwtlib.plots import use_style
from mwtlib.runs import published
from mwtlib.runs.exports import Formats, ResultTable, figure_files
from mwtlib.runs.parameters import Parameters
from mwtlib.runs.records import CellRun, RunRecord
from mwtlib.runs.scores import read_printed, score
from mwtlib.solving.options import Options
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
        self._record = RunRecord()
        self._sweep_failed = False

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
        """The values that the paper prints, by id, with their tolerances, roles and labels."""
        return read_printed(self.data / "paper" / "values.csv")

    @property
    def caveat(self) -> str:
        """Empty if the solves so far are one of the paper's experiments; else why they are not."""
        known = pd.read_csv(self._data_file("paper/settings.csv"), dtype=str)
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
        edit = options.get("edit")
        edits = edit if isinstance(edit, Mapping) else dict.fromkeys(cases, edit)
        options["edit"] = edits = {label: _unless_empty(each) for label, each in edits.items()}
        options.setdefault("cache", self._folder("cache_dir") or True)
        plans: dict[Label, Plan] = {}
        run = _running_cell()
        try:
            plans = sweep(cases, **options)
        except BaseException as error:
            plans = error.plans if isinstance(error, SweepError) else {}
            self._note_if_the_cell_fails()
            raise
        else:
            self._sweep_failed = False
            self._record.forget_earlier_runs(run)
        finally:
            for label, plan in plans.items():
                edited, gap = edits[label] is not None, options.get("gap", Options.gap)
                self._record.add_plan(run, str(label), cases[label], plan, edited, gap)
        return plans

    def evaluate(
        self, case: Case, routes: Plan | pd.DataFrame, edit: Callable | None = None
    ) -> Plan:
        """`mwtlib.evaluate`.

        Here, as in `sweep`, an edit with an empty body is no edit.
        """
        return mwtlib.evaluate(case, routes, edit=_unless_empty(edit))

    def save_table(
        self, name: str, frame: pd.DataFrame | pd.Series, formats: Formats = None, note: str = ""
    ) -> ResultTable:
        """Write CSV, Markdown, LaTeX and the record, and return the table for display.

        The CSV holds seven significant digits, and all before the point. The others round by
        `formats`: a pattern such as "{:,.1f}" for all numbers, or a mapping from column to pattern.
        A `note`, such as `caveat`, goes into each file; in the CSV it is the column `setting`.
        """
        table = ResultTable(frame, formats, f"{note} {self._mark(name)}")
        self._save(name, table.files())
        return table

    def save_beside_paper(
        self, name: str, ours: pd.DataFrame, printed: Iterable[Iterable[float | None]]
    ) -> ResultTable:
        """Save `<name>_beside_paper`: each column of `ours`, and then the paper's.

        `printed` has a row for each row of `ours`, with None where the paper prints nothing.
        """
        rows = [list(row) for row in printed]
        if [len(row) for row in rows] != [len(ours.columns)] * len(ours):
            raise ValueError(f"`printed` needs {len(ours)} rows of {len(ours.columns)} values.")
        paper = pd.DataFrame(rows, ours.index, ours.columns, dtype=float)
        columns = {}
        for column in ours:
            columns[column, "ours"] = ours[column]
            if paper[column].notna().any():
                columns[column, "paper"] = paper[column]
        return self.save_table(f"{name}_beside_paper", pd.DataFrame(columns), note=self.caveat)

    def save_figure(self, name: str, figure: Figure) -> None:
        """Write PNG, PDF and the record, and show the figure."""
        png, pdf = (self.figures / f"{name}.{suffix}" for suffix in ("png", "pdf"))
        saved_png = png.read_bytes() if png.is_file() and pdf.is_file() else b""
        files = figure_files(figure, saved_png, self._mark(name))
        self._save(name, files)
        if get_ipython():
            display(Image(files["png"], width=round(figure.bbox.width)))
        pyplot.close(figure)

    def compare(self, name: str, ours: Mapping[str, float]) -> ResultTable:
        """Set our values beside the paper's, by the ids of `printed`, as `<name>_scores`.

        The files name each row by its id, and the table that is returned names it in words. Away
        from the paper's setting, both say so.
        """
        rows, caveat = score(self.printed, ours), self.caveat
        if caveat:
            print(caveat, "The scorecard will leave these rows out.")
        columns = ["unit", "paper", "ours", "tolerance", "role", "verdict"]
        self.save_table(f"{name}_scores", rows[["quantity", "case", *columns]], note=caveat)
        return ResultTable(rows.set_index("label").rename_axis("value")[columns], note=caveat)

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

    def _data_file(self, name: str | Path) -> Path:
        """The project's file, or the bundled one if the project is an older copy that lacks it."""
        return self.data / name if (self.data / name).is_file() else bundled_data() / name

    def _published(self, output: str) -> dict[str, Any]:
        """The parameters behind the published output of that name, if this notebook has them."""
        defaults = published.parameters_behind(output, self._data_file(published.FILE))
        return defaults if set(defaults) <= set(self._parameters.at_start) else {}

    def _used(self, output: str) -> dict[str, Any]:
        """This run's values of those. A change counts until `begin` runs without it."""
        used = {}
        for name, default in self._published(output).items():
            values = [self._parameters.get(name, default), self._parameters.at_start[name]]
            text = json.dumps(values, ensure_ascii=False, default=str)
            as_saved = json.loads(hide_paths(text.replace("\\\\", "/")))
            used[name] = next((value for value in as_saved if value != default), default)
        return used

    def _mark(self, output: str) -> str:
        defaults, used = self._published(output), self._used(output)
        changes = [f"{name} = {used[name]!r}" for name in used if used[name] != defaults[name]]
        return f"Not the published setting: {', '.join(changes)}." if changes else ""

    def _note_if_the_cell_fails(self) -> None:
        """Its variables then keep an earlier run's plans. A cell that catches the error knows."""
        if (shell := get_ipython()) is None:
            return

        def note(result: Any) -> None:
            shell.events.unregister("post_run_cell", note)
            self._sweep_failed = not result.success

        shell.events.register("post_run_cell", note)

    def _save(self, name: str, files: dict[str, bytes]) -> None:
        if not re.fullmatch(r"\w[\w .-]*", name):
            raise ValueError(f"{name!r} is not a plain file name. Use one such as 'table1'.")
        if self._sweep_failed:
            raise SolveError(
                f"{name} is not saved. The last sweep did not finish, so these numbers may be from "
                "an earlier run. Mend that cell, and run the cells from there."
            )
        files["json"] = self._record.to_json(self._parameters.get("seed", None), self._used(name))
        for suffix, content in files.items():
            write_atomically(self.figures / f"{name}.{suffix}", content)


def _unless_empty(edit: Any) -> Any:
    """None for a function that holds only comments, a docstring or `pass`."""

    def steps(function: Any) -> list[tuple[str, Any]]:
        return [(i.opname, i.argval) for i in dis.get_instructions(function) if i.opname != "NOP"]

    return None if isinstance(edit, FunctionType) and steps(edit) == steps(lambda: None) else edit


def _request() -> dict[str, Any]:
    """The message by which Jupyter asked for the running cell. Empty outside a kernel."""
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel.get_parent() if kernel else {}


def _is_unattended() -> bool:
    # Front ends with a person behind them allow input(); papermill and nbconvert do not.
    return bool(_request()) and not _request()["content"].get("allow_stdin")


def _running_cell() -> CellRun:
    """JupyterLab gives each cell an id. Elsewhere, a cell is known by its source."""
    if not (request := _request()):
        return CellRun("", "")
    cell = request["metadata"].get("cellId") or request["content"].get("code", "")
    return CellRun(cell, request["header"]["msg_id"])


def _format_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    return hide_paths(f"{category.__name__}: {message}\n")
