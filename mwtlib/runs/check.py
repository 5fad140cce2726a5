"""Run notebooks in a scratch folder, and compare their tables with the reference or renew it."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

# First, since it spares nbformat a slow import.
from mwtlib.runs.reproduce import ParameterValues, full_names, parameters_of_each, run_all

# isort: split
from mwtlib.io.atomic import write_atomically
from mwtlib.io.paths import REFERENCE, bundled_data
from mwtlib.runs import published
from mwtlib.runs.parameters import SAME_EXPERIMENT, ParameterError, assignments
from mwtlib.runs.reference import changed_sources, moved, renewed
from mwtlib.runs.released import NOTEBOOKS
from mwtlib.runs.runner import NotebookError, execute, parameters_cell, read_notebook
from mwtlib.solving.options import Options

_OWN_FOLDERS = ("output_dir", "cache_dir")
_MOST_SHOWN = 20  # of one table


def check(
    project: Path, names: Sequence[str], parameters: ParameterValues, say: Callable[[str], None]
) -> bool:
    """Whether the notebooks run, and give the reference's numbers. It says what differs."""
    given = _parameters(project, names, parameters)
    gap = max(float(parameters.get("gap", 0)), Options.gap)
    references = {name: _reference(project, name) for name in given if _tables(name)}
    faults = []
    try:
        with _run_in_scratch(project, given, "workers" in parameters) as figures:
            for name, reference in references.items():
                for table in _tables(name):
                    faults += _first_few(moved(table, figures, reference, gap), table)
    except NotebookError as error:
        faults.append(str(error))
    for fault in faults:
        say(fault)
    sources = [changed_sources(name, project / "data", its) for name, its in references.items()]
    if changed := sorted(set().union(*sources)):
        say("\n  ".join(["These inputs and equations differ from the reference's:", *changed]))
    elif faults and references:
        say("The inputs and equations are the reference's. Look at the cells, and at the library.")
    tables = [table for name in references for table in _tables(name)]
    if faults:
        say("The results do not reproduce. If the change is meant, run `mwtlib check --accept`.")
    elif tables:
        say(f"The results reproduce: {', '.join(tables)}.")
    else:
        say("The notebooks ran. They have no table in the reference, so nothing was compared.")
    return not faults


def accept(project: Path, names: Sequence[str], parameters: ParameterValues) -> None:
    """Make the notebooks' numbers the reference, and today's parameters the published ones."""
    given = _parameters(project, names, parameters)
    if other := sorted(set(parameters) - SAME_EXPERIMENT):
        raise ParameterError(
            f"The reference is for the notebooks' own values. Set {other[0]!r} in their cells."
        )
    files = {published.FILE: published.listing(project / "notebooks")}
    with _run_in_scratch(project, given, "workers" in parameters) as figures:
        for name in filter(_tables, given):
            if lacking := [t for t in _tables(name) if not (figures / f"{t}.csv").is_file()]:
                raise NotebookError(f"{name} did not save {lacking[0]}, so nothing is renewed.")
            its_files = renewed(name, figures, project / "data")
            files |= {REFERENCE / file: content for file, content in its_files.items()}
    for file, content in files.items():
        write_atomically(project / "data" / file, content)


def _parameters(
    project: Path, names: Sequence[str], parameters: ParameterValues
) -> dict[str, ParameterValues]:
    if refused := [name for name in (*_OWN_FOLDERS, "reconstruction") if name in parameters]:
        raise ParameterError(f"The check sets {refused[0]!r} itself. Leave it out.")
    chosen = full_names(names, project.glob("notebooks/*.ipynb"))
    return parameters_of_each(parameters, {n: project / f"notebooks/{n}.ipynb" for n in chosen})


@contextmanager
def _run_in_scratch(
    project: Path, given: dict[str, ParameterValues], one_by_one: bool
) -> Iterator[Path]:
    """Run a copy of the project, with an empty cache. Gives the folder of its tables."""
    with TemporaryDirectory(prefix="mwtlib-check-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        for part in "data", "notebooks":
            shutil.copytree(project / part, scratch / part)

        def run(name: str, cores: int) -> None:
            notebook = read_notebook(scratch / f"notebooks/{name}.ipynb")
            # The reader's own values might lead to a full cache, or back into the project.
            declared = assignments(parameters_cell(notebook))
            folders = {parameter: "" for parameter in _OWN_FOLDERS if parameter in declared}
            execute(notebook, {**given[name], **folders}, scratch / "notebooks", scratch, cores)

        run_all(list(given), run, one_by_one=one_by_one)
        yield scratch / "figures"


def _tables(notebook: str) -> tuple[str, ...]:
    return NOTEBOOKS[notebook].checked if notebook in NOTEBOOKS else ()


def _reference(project: Path, notebook: str) -> Path:
    """A copy that `mwtlib reproduce` made has none of its own until one is accepted."""
    own = project / "data" / REFERENCE
    return own if (own / f"{notebook}.json").is_file() else bundled_data() / REFERENCE


def _first_few(sentences: list[str], table: str) -> list[str]:
    more = len(sentences) - _MOST_SHOWN
    return sentences[:_MOST_SHOWN] + ([f"... and {more} more in {table}.csv"] if more > 0 else [])
