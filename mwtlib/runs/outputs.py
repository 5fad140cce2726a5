"""Where a notebook's files go. A released file is never replaced by another result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mwtlib.io.atomic import write_atomically
from mwtlib.io.paths import hide_paths
from mwtlib.runs.exports import holds
from mwtlib.runs.reference import BEYOND, CHANGED, SECOND, Reference, moved, read_record

_FOLLOWERS = ("pdf", "json")  # these are not compared, and go where their picture or table goes


class Outputs:
    """The files of one run. Each is known by its plain name, such as "table1.csv"."""

    def __init__(self, project: Path, output_dir: str | None, is_second: bool) -> None:
        self._reference = Reference(project)
        self._figures = (project / "figures").resolve()
        self._top = Path(output_dir).expanduser().resolve() if output_dir else self._figures
        self._within = f"{SECOND}/" if is_second else ""
        self.folder = self._top / self._within

    def is_released(self, name: str) -> bool:
        return bool(self._reference.path_of(self._within + name))

    def differs(self, name: str, content: bytes) -> bool:
        """Whether it has a reference, which is not just the same."""
        reference = self._reference_of(name)
        return reference is not None and not holds(reference, content)

    def moved(self, name: str, table: bytes) -> list[str]:
        """What is further from the reference than equally good plans can be."""
        reference = self._reference_of(name)
        return moved(table, reference) if reference else []

    def caveat(self, name: str) -> str:
        """The mark for a run in which that table has moved."""
        whose = "published" if BEYOND in self._path(name).parent.parts else "paper's"
        return f"Not the {whose} setting: {Path(name).stem} differs from its reference."

    def save(self, stem: str, files: Mapping[str, Any], reasons: list[str]) -> str:
        """Write each content under its suffix. A PDF's is a function, since it is slow to draw.

        `reasons` say why this is another result than the released one. Returns the first file.
        """
        name = f"{stem}.{next(iter(files))}"
        usual, changed = self._places(name)
        results = {usual.with_suffix(f".{s}"): c for s, c in files.items() if s not in _FOLLOWERS}
        is_same = all(holds(file, content) for file, content in results.items() if file.exists())
        if changed and (reasons or not is_same):
            write_atomically(self._figures / CHANGED / ".gitignore", b"*\n")
            target, kept = changed, []
            reasons = reasons or ["No table has moved beyond its tolerance."]
        else:
            # A PNG that looks the same stays, and so does its PDF.
            target = usual
            kept = list(files) if changed else ["png", "pdf"] * (is_same and usual.exists())
        for suffix, content in files.items():
            if not ((file := target.with_suffix(f".{suffix}")).exists() and suffix in kept):
                write_atomically(file, content() if callable(content) else content)
            if changed and target == usual and suffix != "json":  # a table may share the record
                changed.with_suffix(f".{suffix}").unlink(missing_ok=True)
        if reasons:
            why = reasons[0] + (f", and {len(reasons) - 1} more." if reasons[1:] else "")
            print(hide_paths(f"{name} is not the released file, and is in {target.parent}. {why}"))
        return self._within + name

    def latest(self, name: str) -> tuple[Path, dict[str, Any]]:
        """A table as its latest run saved it, and its record. That is empty if there is none."""
        usual, changed = self._places(f"{name}.csv")
        table = changed if changed and changed.is_file() else usual
        return table, read_record(table) if table.is_file() else {}

    def _path(self, name: str) -> Path:
        return Path(self._reference.path_of(self._within + name) or self._within + name)

    def _reference_of(self, name: str) -> Path | None:
        file = self._reference.folder / self._path(name)
        return file if self.is_released(name) and file.is_file() else None

    def _places(self, name: str) -> tuple[Path, Path | None]:
        """Its usual place. If that is a released output's, also the place for another result."""
        usual = self._top / self._path(name) if self._top == self._figures else self.folder / name
        for path in self._reference.paths:
            if _output(self._figures / path) == _output(usual):
                return usual, self._figures / CHANGED / Path(path).parent / name
        return usual, None


def _output(file: Path) -> str:
    """Files of one name share a record, and some systems ignore capitals."""
    return str(file.with_suffix("")).casefold()
