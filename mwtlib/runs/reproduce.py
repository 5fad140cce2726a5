"""Copy the notebooks and data into a folder and run them, keeping whatever the reader edited."""

import json
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from mwtlib.io.atomic import write_atomically
from mwtlib.io.paths import bundled_data, bundled_notebooks
from mwtlib.runs.parameters import ParameterError, assignments, check_names, check_parameters
from mwtlib.runs.runner import (
    MACHINE_PARAMETERS,
    NotebookError,
    execute,
    notebook_bytes,
    parameters_cell,
    read_notebook,
)

PAPER = tuple(f"{number:02}" for number in range(10))
BEYOND = ("11", "12", "13", "14")


def reproduce(folder: Path, names: Sequence[str], parameters: Mapping[str, Any]) -> None:
    """Run the named notebooks in order. Each gets those of the `parameters` that it has."""
    project = _Project(folder.resolve())
    chosen = _choose(names, [*bundled_notebooks().glob("*.ipynb"), *project.notebooks()])
    sources = {name: project.source_of(name) for name in chosen}
    given = _share_out(parameters, sources)
    project.copy_bundle()
    for number, name in enumerate(chosen, start=1):
        _say(f"[{number}/{len(chosen)}] {name}")
        started = time.monotonic()
        try:
            saved = project.run(name, given[name])
        except NotebookError as error:
            raise NotebookError(f"{name} failed, and is left as it was.\n{error}") from None
        _say(f"Saved {saved.relative_to(project.folder)} after {time.monotonic() - started:.0f} s")


class _Project:
    """A checkout, or a folder with a list of the files that were copied into it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._is_checkout = folder == bundled_notebooks().parent
        self._list = folder / ".mwtlib-files.json"
        try:
            self._written = dict(json.loads(self._list.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._written = {}  # every file that differs from the release then counts as edited

    def notebooks(self) -> Iterable[Path]:
        return (self.folder / "notebooks").glob("*.ipynb")

    def source_of(self, name: str) -> Path:
        """The file that will run once the bundle is copied."""
        own = self.folder / "notebooks" / name
        released = bundled_notebooks() / name
        return own if self._is_edited(own) or not released.is_file() else released

    def copy_bundle(self) -> None:
        if self._is_checkout:
            return
        bundle = bundled_data().parent
        for released in sorted([*bundled_data().rglob("*"), *bundled_notebooks().glob("*")]):
            relative = released.relative_to(bundle)
            if not released.is_file() or any(part.startswith(".") for part in relative.parts):
                continue
            own, content = self.folder / relative, released.read_bytes()
            if self._is_edited(own) and own.read_bytes() != content:
                _say(f"Keeping your {relative}. Delete it to get the original back.")
            elif not own.exists() or not self._came_from(own, content):
                self._write(own, content, released=content)

    def run(self, name: str, parameters: Mapping[str, Any]) -> Path:
        path = self.folder / "notebooks" / name
        before = path.read_bytes()
        executed = notebook_bytes(
            execute(read_notebook(path), parameters, path.parent, self.folder)
        )
        # Other parameters would give outputs that the notebook's own cells do not explain.
        as_written = set(parameters) <= MACHINE_PARAMETERS
        untouched = path.is_file() and path.read_bytes() == before
        if as_written and untouched and self._is_checkout:
            write_atomically(path, executed)
        elif as_written and untouched and not self._is_edited(path):
            self._write(path, executed)
        else:
            path = self.folder / "executed" / name
            write_atomically(path, executed)
        return path

    def _entry(self, path: Path) -> dict[str, str]:
        entry = self._written.get(path.relative_to(self.folder).as_posix())
        return entry if isinstance(entry, dict) else {}

    def _is_edited(self, path: Path) -> bool:
        return path.exists() and _hash(path.read_bytes()) != self._entry(path).get("written")

    def _came_from(self, path: Path, released: bytes) -> bool:
        return not self._is_edited(path) and self._entry(path).get("released") == _hash(released)

    def _write(self, path: Path, content: bytes, released: bytes | None = None) -> None:
        entry = self._entry(path) | {"written": _hash(content)}
        if released is not None:
            entry["released"] = _hash(released)
        write_atomically(path, content)
        self._written[path.relative_to(self.folder).as_posix()] = entry
        write_atomically(self._list, json.dumps(self._written, indent=1).encode())


def _choose(names: Sequence[str], available: Iterable[Path]) -> list[str]:
    """File names, for notebooks given by number (4 or 04), by title or in full."""
    stems = sorted({path.stem for path in available})
    released = {path.stem for path in bundled_notebooks().glob("*.ipynb")}
    chosen = []
    for name in names:
        wanted = Path(name).name.removesuffix(".ipynb").zfill(2)
        matches = [stem for stem in stems if wanted in (stem, *stem.split("_", 1))]
        if not matches:
            raise ParameterError(f"There is no notebook {name!r}. Choose from {', '.join(stems)}.")
        # JupyterLab's copies keep the number: 04 means the original, not 04_restoration-Copy1.
        chosen.append(max(matches, key=lambda stem: (stem == wanted, stem in released)) + ".ipynb")
    return list(dict.fromkeys(chosen))


def _share_out(
    parameters: Mapping[str, Any], sources: Mapping[str, Path]
) -> dict[str, dict[str, Any]]:
    """Each notebook's parameters, checked before anything runs."""
    cells = {name: parameters_cell(read_notebook(path)) for name, path in sources.items()}
    declared = {name: assignments(cell) for name, cell in cells.items()}
    check_names(parameters, sorted(set().union(*declared.values())))
    return {
        name: check_parameters(cell, {k: v for k, v in parameters.items() if k in declared[name]})
        for name, cell in cells.items()
    }


def _hash(content: bytes) -> str:
    return sha256(content).hexdigest()


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
