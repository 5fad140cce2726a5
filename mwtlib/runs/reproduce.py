"""Copy the project into a folder, and run its notebooks there, side by side."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from threading import Event
from typing import Any

import nbformat
from joblib import cpu_count

from mwtlib.errors import NotebookError
from mwtlib.io.atomic import write_atomically
from mwtlib.io.paths import bundled_notebooks
from mwtlib.runs.parameters import MACHINE_PARAMETERS, ParameterError, share_out
from mwtlib.runs.reference import CHANGED
from mwtlib.runs.released import BEYOND_THE_PAPER, PAPER, SCORECARD
from mwtlib.runs.runner import execute, kill_kernels, parameters_cell, read_notebook

_RELEASED = (*PAPER, *BEYOND_THE_PAPER)
_COPIED = ("data/**/*", "notebooks/**/*", "docs/*", "figures/**/*")
_NOT_COPIED = re.compile(rf"/\.|/__pycache__/|^figures/{CHANGED}/|/solutions|/make_exercises")

ParameterValues = Mapping[str, Any]


def reproduce(folder: Path, names: Sequence[str], parameters: ParameterValues) -> None:
    """Run the named notebooks. Each gets those of the `parameters` that it has."""
    given = choose(names, parameters, bundled_notebooks(), folder / "notebooks")
    copy_project(folder)

    def run(name: str, cores: int) -> None:
        path = folder / f"notebooks/{name}.ipynb"
        before = path.read_bytes()
        executed = execute(read_notebook(path), given[name], path.parent, folder, cores)
        save_run(executed, path, before, given[name])

    run_all(given, run)


def copy_project(folder: Path) -> None:
    """Copy the files that `folder` lacks, but not the answers to the exercises."""
    bundle = bundled_notebooks().parent
    for file in (file for pattern in _COPIED for file in bundle.glob(pattern) if file.is_file()):
        name = file.relative_to(bundle).as_posix()
        if not _NOT_COPIED.search(name) and not (folder / name).exists():
            write_atomically(folder / name, file.read_bytes())


def save_run(
    executed: nbformat.NotebookNode, path: Path, before: bytes, parameters: ParameterValues
) -> None:
    """Save in place, unless the cells do not explain the run or were edited during it."""
    is_untouched = path.is_file() and path.read_bytes() == before
    if not (is_untouched and set(parameters) <= MACHINE_PARAMETERS):
        path = path.parents[1] / "executed" / path.name
    write_atomically(path, (nbformat.writes(executed) + "\n").encode())
    _say(f"Saved {path.parent.name}/{path.name}")


def choose(
    names: Sequence[str], parameters: ParameterValues, *folders: Path
) -> dict[str, dict[str, Any]]:
    """Each chosen notebook's share of the parameters, checked before anything runs.

    A notebook is named by its number (4 or 04), by its title or in full.
    """
    files = {file.stem: file for folder in folders for file in sorted(folder.glob("*.ipynb"))}
    cells = {}
    for name in names:
        wanted = re.sub(r"^\d[a-z]?$", r"0\g<0>", Path(name).name.removesuffix(".ipynb"))
        if not (matches := [stem for stem in files if wanted in (stem, *stem.split("_", 1))]):
            raise ParameterError(f"There is no notebook {name!r}. Choose from {', '.join(files)}.")
        # JupyterLab's copies keep the number: 04 means the original, not 04_restoration-Copy1.
        chosen = max(matches, key=lambda stem: (stem == wanted, stem in _RELEASED, -len(stem)))
        cells[chosen] = parameters_cell(read_notebook(files[chosen]))
    return share_out(parameters, cells)


def run_all(given: Mapping[str, ParameterValues], run: Callable[[str, int], None]) -> None:
    """Run the released notebooks side by side, and then the scorecard and any others in order.

    `run` takes a notebook's name and the cores that it may use. After a failure no other notebook
    starts, and those under way finish.
    """
    together = [n for n in _RELEASED if n in given and n != SCORECARD and "workers" not in given[n]]
    at_once, stopped = min(cpu_count(), len(together)) or 1, Event()

    def run_one(name: str) -> None:
        if stopped.is_set():
            return
        _say(f"Running {name}.ipynb")
        is_sharing = name in together[1:]  # the first is the longest, and may use every core
        try:
            run(name, cpu_count() // (at_once if is_sharing else 1))
        except Exception as error:
            stopped.set()
            raise NotebookError(f"{name}.ipynb failed, and is left as it was.\n{error}") from None

    alone = sorted((name for name in given if name not in together), key=lambda n: n == SCORECARD)
    with ThreadPoolExecutor(at_once) as threads:
        for batch in together, *([name] for name in alone):
            jobs = [threads.submit(run_one, name) for name in batch]
            try:
                while wait(jobs, timeout=1).not_done:
                    pass  # on Windows, Ctrl-C cannot interrupt a wait that has no timeout
            except KeyboardInterrupt:
                stopped.set()
                while wait(jobs, timeout=0.1).not_done:
                    kill_kernels()
                raise
            for job in jobs:
                job.result()  # raises the first failure


def _say(message: str) -> None:
    sys.stderr.write(f"{message}\n")
