"""Copy the notebooks and data into a folder and run them, keeping whatever the reader edited."""

# ruff: noqa: E402
import sys

# nbformat would spend seconds building this parser of web addresses, which notebooks do not need.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import nbformat
from joblib import cpu_count

from mwtlib.io.atomic import write_atomically
from mwtlib.io.folders import locked
from mwtlib.io.ledger import Ledger
from mwtlib.io.paths import bundled_notebooks
from mwtlib.runs import runner
from mwtlib.runs.bundle import files_to_copy
from mwtlib.runs.parameters import (
    MACHINE_PARAMETERS,
    ParameterError,
    assignments,
    check_names,
    check_parameters,
)
from mwtlib.runs.released import NOTEBOOKS, in_groups
from mwtlib.runs.runner import TERMINAL, NotebookError, execute, parameters_cell, read_notebook

_ALL_CORES = 0
_PATIENCE_SECONDS = 4  # after Ctrl-C a solve needs 3 s, but native code may never look at a signal

ParameterValues = Mapping[str, Any]
Run = Callable[[str, int], None]  # runs the notebook of that name, on so many cores


def reproduce(folder: Path, names: Sequence[str], parameters: ParameterValues) -> None:
    """Run the named notebooks. Each gets those of the `parameters` that it has."""
    project = _Project(folder.resolve())
    chosen = full_names(names, [*bundled_notebooks().glob("*.ipynb"), *project.notebooks()])
    given = parameters_of_each(parameters, {name: project.source_of(name) for name in chosen})
    project.copy_bundle()

    def run(name: str, cores: int) -> None:
        project.run(name, given[name], cores)

    run_all(chosen, run, one_by_one="workers" in parameters)


def run_all(names: list[str], run: Run, *, one_by_one: bool) -> None:
    """Released notebooks run side by side. The calibrations, and the reader's own, run in order."""
    for batch in _batches(names, one_by_one=one_by_one):
        _SideBySide(batch, run).run()


def full_names(names: Sequence[str], available: Iterable[Path]) -> list[str]:
    """The notebooks that are given by group, by number (4 or 04), by title or in full."""
    stems, chosen = sorted({path.stem for path in available}), []
    for name in names:
        if name in ("paper", "beyond"):
            chosen += in_groups(name)
            continue
        wanted = re.sub(r"^\d[a-z]?$", r"0\g<0>", Path(name).name.removesuffix(".ipynb"))
        matches = [stem for stem in stems if wanted in (stem, *stem.split("_", 1))]
        if not matches:
            raise ParameterError(f"There is no notebook {name!r}. Choose from {', '.join(stems)}.")
        # JupyterLab's copies keep the number: 04 means the original, not 04_restoration-Copy1.
        chosen.append(max(matches, key=lambda stem: (stem == wanted, stem in NOTEBOOKS)))
    return list(dict.fromkeys(chosen))


def parameters_of_each(
    parameters: ParameterValues, sources: Mapping[str, Path]
) -> dict[str, ParameterValues]:
    """Each notebook's share of the parameters, checked before anything runs."""
    cells = {name: parameters_cell(read_notebook(path)) for name, path in sources.items()}
    declared = {name: assignments(cell) for name, cell in cells.items()}
    check_names(parameters, sorted(set().union(*declared.values())))
    shares: dict[str, ParameterValues] = {}
    for name, cell in cells.items():
        its_own = {key: value for key, value in parameters.items() if key in declared[name]}
        shares[name] = check_parameters(cell, its_own)
    return shares


def _batches(names: list[str], *, one_by_one: bool) -> list[list[str]]:
    """Neighbours that may run side by side share a batch. Any other notebook has its own."""
    independent = [] if one_by_one else in_groups("paper", "beyond")
    batches: list[list[str]] = []
    for name in names:
        if batches and name in independent and batches[-1][-1] in independent:
            batches[-1].append(name)
        else:
            batches.append([name])
    return batches


class _SideBySide:
    """One batch, with a notebook for each core. A thread waits for each notebook's kernel.

    After a failure no other notebook starts, and those under way are finished and saved. After
    Ctrl-C those are stopped too.
    """

    def __init__(self, names: list[str], run: Run) -> None:
        self._names, self._run = names, run
        self._is_alone = len(names) == 1  # and so perhaps the reader's own
        self._at_once = min(cpu_count(), len(names))
        self._jobs: dict[str, Future] = {}
        self._stopped = Event()

    def run(self) -> None:
        names = self._names if self._is_alone else sorted(self._names, key=list(NOTEBOOKS).index)
        with ThreadPoolExecutor(self._at_once) as threads:
            try:
                for name in names:
                    self._jobs[name] = threads.submit(self._run_one, name, self._needs(name))
                while wait(self._jobs.values(), timeout=1).not_done:
                    pass  # on Windows, Ctrl-C cannot interrupt a wait that has no timeout
            finally:
                self._stop_unfinished()
        for job in self._jobs.values():
            job.result()  # raises the first failure

    def _needs(self, name: str) -> list[Future]:
        """The jobs whose tables a notebook reads. They are all ahead of it in the order."""
        earlier = () if self._is_alone else NOTEBOOKS[name].after
        return [self._jobs[other] for other in earlier if other in self._jobs]

    def _cores(self, name: str) -> int:
        if self._is_alone or NOTEBOOKS[name].all_cores:
            return _ALL_CORES
        return cpu_count() // self._at_once

    def _run_one(self, name: str, needs: list[Future]) -> None:
        wait(needs)
        if self._stopped.is_set():
            return
        TERMINAL.say(f"Running {name}.ipynb")
        try:
            self._run(name, self._cores(name))
        except Exception as error:
            self._stopped.set()
            if isinstance(error, NotebookError):
                raise NotebookError(
                    f"{name}.ipynb failed, and is left as it was.\n{error}"
                ) from None
            raise

    def _stop_unfinished(self) -> None:
        self._stopped.set()
        kill_at = time.monotonic() + _PATIENCE_SECONDS
        while not all(job.done() for job in self._jobs.values()):
            runner.interrupt_kernels(kill=time.monotonic() > kill_at)
            wait(self._jobs.values(), timeout=1)


class _Project:
    """A checkout, or a folder with a ledger of the files that were copied into it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._is_checkout = folder == bundled_notebooks().parent
        self._ledger_file = folder / ".mwtlib-files.json"

    def notebooks(self) -> Iterable[Path]:
        return (self.folder / "notebooks").glob("*.ipynb")

    def source_of(self, name: str) -> Path:
        """The file that will run once the bundle is copied."""
        own = self.folder / "notebooks" / f"{name}.ipynb"
        released = bundled_notebooks() / own.name
        is_edited = Ledger(self._ledger_file).is_edited(own)
        return own if is_edited or not released.is_file() else released

    def copy_bundle(self) -> None:
        """Write each file that is missing or from another release, unless the reader edited it."""
        if self._is_checkout:
            return
        with self._ledger() as ledger:
            for name, content in files_to_copy(self.folder).items():
                own = self.folder / name
                if ledger.is_edited(own) and own.read_bytes() != content:
                    TERMINAL.say(f"Keeping your {name}. Delete it to get the original back.")
                elif not (own.exists() and ledger.matches(own, written=own, released=content)):
                    write_atomically(own, content)
                    ledger.record(own, written=content, released=content)

    def run(self, name: str, parameters: ParameterValues, cores: int) -> None:
        """Run a notebook, and save it with its outputs: in its own place, or in executed/."""
        path, started = self.folder / "notebooks" / f"{name}.ipynb", time.monotonic()
        before = path.read_bytes()
        executed = execute(read_notebook(path), parameters, path.parent, self.folder, cores)
        content = (nbformat.writes(executed) + "\n").encode()
        with self._ledger() as ledger:
            in_place = (
                set(parameters) <= MACHINE_PARAMETERS  # else its cells would not explain it
                and path.is_file()
                and path.read_bytes() == before  # else the reader changed it during the run
                and (self._is_checkout or not ledger.is_edited(path))
            )
            target = path if in_place else self.folder / "executed" / path.name
            write_atomically(target, content)
            if in_place and not self._is_checkout:
                ledger.record(path, written=content)
        seconds = time.monotonic() - started
        TERMINAL.say(f"Saved {target.relative_to(self.folder)} after {seconds:.0f} s")

    @contextmanager
    def _ledger(self) -> Iterator[Ledger]:
        """The ledger as it is now, with other notebooks and other runs in this folder held off."""
        with locked(self.folder):
            yield Ledger(self._ledger_file)
