"""Run notebooks in a scratch folder, and compare what they save with the reference, or renew it."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import NamedTuple

from nbformat import NotebookNode

from mwtlib.io.atomic import write_atomically
from mwtlib.runs.exports import holds
from mwtlib.runs.parameters import MACHINE_PARAMETERS, ParameterError, assignments
from mwtlib.runs.reference import BEYOND, LISTING, SECOND, Reference, moved, read_record
from mwtlib.runs.released import BEYOND_THE_PAPER, CALIBRATIONS
from mwtlib.runs.reproduce import ParameterValues, choose, run_all, save_run
from mwtlib.runs.runner import execute, parameters_cell, read_notebook

_OWN_FOLDERS = ("output_dir", "cache_dir", "data_dir", "case_dir")
_SAME_EXPERIMENT = MACHINE_PARAMETERS | {"solver", "reconstruction"}
_BESIDE = {".csv": (".md", ".tex", ".json"), ".png": (".pdf", ".json")}
_CAUSES = ("parameters", "cases", "edits", "versions")  # keys of a record
_MOST_SHOWN = 20  # of one table


class _Run(NamedTuple):
    title: str  # of its entry in the reference's listing
    outputs: dict[str, Path]  # each file that it saved, by the path that it has in figures/
    executed: NotebookNode
    source: bytes
    parameters: ParameterValues


def check(
    project: Path, names: Sequence[str], parameters: ParameterValues, say: Callable[[str], None]
) -> bool:
    """Whether the notebooks give the reference's tables. It says what differs."""
    reference, faults, compared = Reference(project), [], []
    with _run_in_scratch(project, names, parameters) as runs:
        for title, outputs, *_ in runs.values():
            expected = reference.outputs.get(title, [])
            faults += [f"{title} no longer saves {p}." for p in expected if p not in outputs]
            for path, file in outputs.items():
                is_lost = file.suffix == ".csv" and not (reference.folder / path).is_file()
                if path not in expected or is_lost:
                    faults.append(f"{title} saves {path}, for which it has no reference.")
                elif file.suffix == ".csv":
                    faults += _faults(file, reference.folder / path, "gap" in parameters)
                    compared.append(file.stem)
            if not any(path.endswith(".csv") for path in outputs):
                say(f"{title} saves no table with `study.save_table`, so it cannot be compared.")
    if faults:
        mend = "If that is meant, run the same command with --accept."
        say("\n".join([*faults, f"The results do not reproduce. {mend}"]))
    else:
        say(f"The results reproduce: {', '.join(compared)}." if compared else "Nothing to compare.")
    return bool(compared) and not faults


def _faults(table: Path, reference: Path, has_own_gap: bool) -> list[str]:
    new, old = read_record(table), read_record(reference)
    sentences = moved(table.read_bytes(), reference, new if has_own_gap else old)
    if (more := len(sentences) - _MOST_SHOWN) > 0:
        sentences[_MOST_SHOWN:] = [f"and {more} more"]
    other = [key for key in _CAUSES if new[key] != old.get(key)]
    if sentences and other:
        sentences.append(f"its record has other {' and '.join(other)} than the reference's")
    if holds(reference, table.read_bytes()):  # so the tables for reading must be the same too
        for file in reference.with_suffix(".md"), reference.with_suffix(".tex"):
            if file.exists() and not holds(file, table.with_name(file.name).read_bytes()):
                sentences.append(f"{file.name} is not what the notebook writes")
    return [f"{table.stem}, {sentence}" for sentence in sentences]


def accept(
    project: Path, names: Sequence[str], parameters: ParameterValues, say: Callable[[str], None]
) -> bool:
    """Make what the notebooks save the reference, and save them with their new outputs."""
    if other := sorted(set(parameters) - _SAME_EXPERIMENT):
        raise ParameterError(f"A reference is for the cells' own values. Set {other[0]!r} there.")
    figures, reference = project / "figures", Reference(project)
    old = reference.outputs if reference.folder == figures else {}
    with _run_in_scratch(project, names, parameters) as runs:
        listing = old | {run.title: list(run.outputs) for run in runs.values()}
        outputs = {path: file for run in runs.values() for path, file in run.outputs.items()}
        if not any(path.endswith(".csv") for path in outputs):
            say("No table is saved with `study.save_table`, so there is no reference to make.")
            return False
        saved = [path.replace(f"{BEYOND}/", "") for paths in listing.values() for path in paths]
        if twice := [path for path in saved if saved.count(path) > 1]:
            raise ValueError(f"Two notebooks save {twice[0]}. Give it another name in yours.")
        for path in {p for run in runs.values() for p in old.get(run.title, [])} - set(outputs):
            for file in _with_companions(figures / path):
                file.unlink(missing_ok=True)
        for path, saved_file in outputs.items():
            looks_the_same = holds(figures / path, saved_file.read_bytes())
            for file in _with_companions(figures / path):
                if not (looks_the_same and file.suffix in (".png", ".pdf") and file.exists()):
                    write_atomically(file, saved_file.with_name(file.name).read_bytes())
    text = json.dumps(listing, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    write_atomically(figures / LISTING, text.encode())
    for name, run in runs.items():
        save_run(run.executed, project / f"notebooks/{name}.ipynb", run.source, run.parameters)
    say(f"The reference is renewed: {', '.join(outputs)}.")
    return True


def _with_companions(file: Path) -> list[Path]:
    return [file, *map(file.with_suffix, _BESIDE.get(file.suffix, ()))]


@contextmanager
def _run_in_scratch(
    project: Path, names: Sequence[str], parameters: ParameterValues
) -> Iterator[dict[str, _Run]]:
    """Run a copy of the project that has an empty cache, and no reference to mark a result."""
    if refused := [name for name in _OWN_FOLDERS if name in parameters]:
        raise ParameterError(f"The check sets {refused[0]!r} itself. Leave it out.")
    given, runs = choose(names, parameters, project / "notebooks"), {}
    with TemporaryDirectory(prefix="mwtlib-check-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        for part in "data", "notebooks":
            shutil.copytree(project / part, scratch / part)
        write_atomically(scratch / "figures" / LISTING, b"{}")
        for entry in project.glob("[!.]*"):  # a reader's notebook may read ../my-case
            if entry.name not in ("data", "notebooks", "figures", "fits"):
                with suppress(OSError):  # Windows may not allow links
                    (scratch / entry.name).symlink_to(entry)

        def run(name: str, cores: int) -> None:
            file = scratch / f"notebooks/{name}.ipynb"
            notebook = read_notebook(file)
            # The reader's own folders might lead to a full cache, or back into the project.
            own = {n: "" for n in _OWN_FOLDERS if n in assignments(parameters_cell(notebook))}
            executed = execute(
                notebook, given[name] | own, file.parent, scratch, cores, scratch / ".cache"
            )
            shown = [output for cell in executed.cells for output in cell.get("outputs", [])]
            saved = filter(None, (output.get("metadata", {}).get("saved") for output in shown))
            outputs = {_released_path(name, path): scratch / "figures" / path for path in saved}
            title = f"{name}, {SECOND}" if given[name].get("reconstruction") == SECOND else name
            runs[name] = _Run(title, outputs, executed, file.read_bytes(), given[name])

        run_all(given, run)
        yield dict(sorted(runs.items()))


def _released_path(notebook: str, saved: str) -> str:
    path = PurePosixPath(saved)
    is_beyond = notebook in (*BEYOND_THE_PAPER, *CALIBRATIONS)
    return str(path.parent / BEYOND / path.name if is_beyond else path)
