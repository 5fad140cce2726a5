"""What every notebook starts with: `study = mwtlib.notebook.begin(globals())`."""

import dis
import math
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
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
from mwtlib.io.load import load_case
from mwtlib.io.paths import bundled_data, bundled_notebooks, hide_paths, is_project, project_folder
from mwtlib.plan import Plan
from mwtlib.plots import use_style
from mwtlib.runs.exports import Formats, ResultTable, as_pdf, as_png, write_above
from mwtlib.runs.outputs import Outputs
from mwtlib.runs.parameters import ParameterError, convert_injected
from mwtlib.runs.records import RunRecord
from mwtlib.runs.scores import beside_paper, read_printed, score
from mwtlib.solving.options import Options
from mwtlib.sweeps import SweepError, sweep

__all__ = ["Study", "begin"]

Label = TypeVar("Label", bound=Hashable)
Tolerance = Mapping[str, float | None] | None


def begin(namespace: dict[str, Any]) -> "Study":
    """Check the notebook's parameters, set the plot style and return the notebook's `Study`."""
    try:
        convert_injected(namespace)
    except ParameterError:
        # Front ends with a person behind them allow input(), and a person is never refused.
        kernel = getattr(get_ipython(), "kernel", None)
        if kernel and not kernel.get_parent()["content"].get("allow_stdin"):
            raise
    use_style()
    warnings.formatwarning = _format_warning
    return Study(namespace)


def glue(name: str, data: Any, saved: str = "") -> None:
    """Leave JSON data in the executed notebook, unseen, in the form that scrapbook reads."""
    scrap = {"name": name, "data": data, "encoder": "json", "version": 1}
    _show({"application/scrapbook.scrap.json+json": scrap}, saved, raw=True)


class Study:
    """Loads, solves and saves for one notebook, and keeps the record of what went in."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._parameter_names = [name for name in namespace if re.match("[a-z]", name)]
        self.project = project_folder()
        self._record = RunRecord()
        self._tolerances: dict[str, Tolerance] = {}  # of each table that was saved
        self._caveats: dict[str, str] = {}  # by the name of the table that moved
        self._sweep_failed = False

    @property
    def data(self) -> Path:
        """The project's `data/` folder, or the bundled one outside a project."""
        return self.project / "data" if is_project(self.project) else bundled_data()

    @property
    def figures(self) -> Path:
        """Where tables and figures are saved: `output_dir`, or else the project's `figures/`."""
        return self._outputs.folder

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
        """Empty, unless a table that was saved so far has moved from its reference."""
        return next(filter(None, self._caveats.values()), "")

    def load(self, name: str | Path) -> Case:
        """The reconstruction's case of that name in `data`, or else the one at that path."""
        folders = (self.data / f"{name}{end}" for end in ["b", "-b"] * self._is_second + [""])
        case = load_case(next(filter(Path.is_dir, folders), name))
        self._record.loaded[case.name] = case.fingerprint()
        return case

    def load_cases(self) -> dict[str, Case]:
        """The paper's three cases, under its numerals."""
        return {"I" * number: self.load(f"case-{number}") for number in (1, 2, 3)}

    def sweep(self, cases: Mapping[Label, Case], **options: Any) -> dict[Label, Plan]:
        """`mwtlib.sweep`, with the notebook's parameters wherever `options` is silent."""
        for name in ("method", "solver", "gap", "time_limit", "workers", "cluster"):
            if (value := self._parameter(name)) is not None:
                options.setdefault(name, value)
        edit = options.get("edit")
        edits = edit if isinstance(edit, Mapping) else dict.fromkeys(cases, edit)
        options["edit"] = {label: _unless_empty(each) for label, each in edits.items()}
        options.setdefault("cache", self._parameter("cache_dir") or True)
        plans: dict[Label, Plan] = {}
        try:
            plans, self._sweep_failed = sweep(cases, **options), False
        except BaseException as error:
            plans = error.plans if isinstance(error, SweepError) else {}
            self._note_if_the_cell_fails()
            raise
        finally:
            for label, plan in plans.items():
                self._record.add_plan(cases[label], plan, options.get("gap", Options.gap))
        return plans

    def evaluate(
        self, case: Case, routes: Plan | pd.DataFrame, edit: Callable | None = None
    ) -> Plan:
        """`mwtlib.evaluate`. Here, as in `sweep`, an edit with an empty body is no edit."""
        return mwtlib.evaluate(case, routes, edit=_unless_empty(edit))

    def save_table(
        self,
        name: str,
        frame: pd.DataFrame | pd.Series,
        formats: Formats = None,
        note: str = "",
        tolerance: Tolerance = None,
    ) -> ResultTable:
        """Write CSV, Markdown, LaTeX and the record, and return the table for display.

        formats    a pattern such as "{:,.1f}" for all numbers, or a mapping from column to pattern
        note       goes into each file; in the CSV it is the column `setting`
        tolerance  how far equally good plans may move a number, where the gap does not say. A key
                   is part of the name of a column or row. None leaves it out of the comparison
        """
        self._check_before_saving(name)
        outputs, file = self._outputs, f"{name}.csv"
        if outputs.is_released(file):
            note = note.replace(self.caveat, "")  # the comparison says whether it still holds
        table = ResultTable(frame, formats, note)
        content = table.files()["csv"]
        moves = outputs.moved(file, content)
        self._caveats[name] = outputs.caveat(file) if moves else ""
        self._tolerances[name] = tolerance
        if caveat := outputs.differs(file, content) and self.caveat:
            table = ResultTable(frame, formats, f"{note} {caveat}")
        files = table.files() | {"json": self._record_of(name)}
        saved = outputs.save(name, files, moves or ([caveat] if caveat else []))
        glue(name, table.data(), saved)
        return table

    def save_beside_paper(
        self,
        name: str,
        ours: pd.DataFrame,
        printed: Iterable[Iterable[str | float | None]],
        tolerance: Tolerance = None,
    ) -> ResultTable:
        """Save `<name>_beside_paper`: each column of `ours`, and then the paper's.

        `printed` has a row for each row of `ours`. It holds ids of `study.printed`, or numbers,
        and None where the paper prints nothing. With ids, a last column names the fitted values.
        """
        table = beside_paper(self.printed, ours, [list(row) for row in printed])
        return self.save_table(f"{name}_beside_paper", table, None, self.caveat, tolerance)

    def save_figure(self, name: str, figure: Figure) -> None:
        """Write PNG, PDF and the record, and show the figure. Save its table first."""
        self._check_before_saving(name)
        png = as_png(figure)
        is_marked = self.caveat and self._outputs.differs(f"{name}.png", png)
        with pyplot.rc_context({"savefig.bbox": "tight"} if is_marked else {}):
            if is_marked:
                write_above(figure, self.caveat)
                png = as_png(figure)
            files = {"png": png, "pdf": lambda: as_pdf(figure), "json": self._record_of(name)}
            saved = self._outputs.save(name, files, [self.caveat] if is_marked else [])
        _show(Image(png, width=round(figure.bbox.width)), saved)
        pyplot.close(figure)

    def save_file(self, name: str, content: bytes) -> None:
        """Write any other output, such as "plan.gif"."""
        self._check_before_saving(name)
        stem, _, suffix = name.rpartition(".")
        if not stem or suffix in ("csv", "png", "json"):
            raise ValueError(f"Use save_table or save_figure, or another ending than in {name!r}.")
        saved = self._outputs.save(stem, {suffix: content}, [self.caveat] if self.caveat else [])
        _show({"text/plain": f"Saved {name}."}, saved, raw=True)

    def compare(
        self, name: str, ours: Mapping[str, float], tolerance: Tolerance = None
    ) -> ResultTable:
        """Set our values beside the paper's, by the ids of `printed`, as `<name>_scores`.

        The files name each row by its id, and the table that is returned names it in words.
        """
        rows = score(self.printed, ours)
        columns = ["unit", "paper", "ours", "tolerance", "role", "verdict"]
        saved = rows[["quantity", "case", *columns]]
        self.save_table(f"{name}_scores", saved, None, self.caveat, tolerance)
        return ResultTable(rows.set_index("label").rename_axis("value")[columns], note=self.caveat)

    def read_table(self, name: str, made_by: str) -> pd.DataFrame:
        """A table that the notebook `made_by` saves, from its latest run.

        That notebook is run first if the table is missing, or did not come from the cases that
        this study has loaded.
        """
        table, record = self._outputs.latest(name)
        if not self._record.is_covered_by(record):
            self._run(made_by)
            table, record = self._outputs.latest(name)
        frame = pd.read_csv(table)
        self._record.parts[f"{name} {record['input_hash']}"] = record
        return frame

    def _run(self, notebook: str) -> None:
        from mwtlib.runs.runner import execute, read_notebook  # papermill is slow to import

        project = self.project if is_project(self.project) else None
        source = (project / "notebooks" if project else bundled_notebooks()) / f"{notebook}.ipynb"
        shared = "reconstruction", "solver", "gap", "workers", "cache_dir", "cluster", "output_dir"
        parameters = {name: v for name in shared if (v := self._parameter(name)) is not None}
        print(f"Running {notebook} for its tables.")
        execute(read_notebook(source), parameters, Path.cwd(), project)

    def __repr__(self) -> str:
        return hide_paths(f"Study(data={self.data}, figures={self.figures})")

    def _parameter(self, name: str) -> Any:
        """Its value now, so that a `parameters` cell that was edited and run again counts."""
        return self._namespace.get(name) if name in self._parameter_names else None

    @property
    def _is_second(self) -> bool:
        if (name := self._parameter("reconstruction")) not in (None, "first", "second"):
            raise ValueError(f'The reconstruction is "first" or "second", not {name!r}.')
        return name == "second"

    @property
    def _outputs(self) -> Outputs:
        return Outputs(self.project, self._parameter("output_dir"), self._is_second)

    def _record_of(self, name: str) -> bytes:
        values = {key: self._parameter(key) for key in self._parameter_names if key != "workers"}
        numbers = {k: v for k, v in values.items() if isinstance(v, Real) and math.isfinite(v)}
        return self._record.to_json(numbers, dict(self._tolerances.get(name) or {}))

    def _note_if_the_cell_fails(self) -> None:
        """Its variables then keep an earlier run's plans. A cell that catches the error knows."""
        if (shell := get_ipython()) is None:
            return

        def note(result: Any) -> None:
            shell.events.unregister("post_run_cell", note)
            self._sweep_failed = not result.success

        shell.events.register("post_run_cell", note)

    def _check_before_saving(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w .-]*", name):
            raise ValueError(f"{name!r} is not a plain file name. Use one such as 'table1'.")
        if self._sweep_failed:
            raise SolveError(
                f"{name} is not saved. The last sweep did not finish, so these numbers may be from "
                "an earlier run. Mend that cell, and run the cells from there."
            )


def _unless_empty(edit: Any) -> Any:
    """None for a function that holds only comments, a docstring or `pass`."""

    def steps(function: Any) -> list[tuple[str, Any]]:
        return [(i.opname, i.argval) for i in dis.get_instructions(function) if i.opname != "NOP"]

    return None if isinstance(edit, FunctionType) and steps(edit) == steps(lambda: None) else edit


def _show(output: Any, saved: str, raw: bool = False) -> None:
    """From this metadata, `mwtlib check` knows what a notebook has saved."""
    if hasattr(get_ipython(), "kernel"):
        display(output, raw=raw, metadata={"saved": saved} if saved else None)


def _format_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    return hide_paths(f"{category.__name__}: {message}\n")
