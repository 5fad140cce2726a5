"""Write a set of files into a folder: all of them or none, and never over someone else's."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from filelock import SoftFileLock, Timeout

from mwtlib.errors import CaseError, Problem
from mwtlib.io.atomic import write_atomically
from mwtlib.wording import refuse

_LOCK = ".mwtlib-lock"  # stands only while files are compared and moved
_LONGEST_WAIT_S = 60


@dataclass(frozen=True)
class FolderKind:
    """A kind of output. A hidden receipt in its folder holds the hash of each file written."""

    name: str
    index: str  # without this file the folder does not load, so it goes first and comes last
    tables: tuple[str, ...]  # all that loading would read, whether or not a save writes them

    @property
    def receipt(self) -> str:
        return f".mwtlib-{self.name}.json"

    def check(self, folder: str | os.PathLike[str]) -> None:
        """Raise the CaseError that `write` would, as far as that can be known without writing."""
        with _explained(folder):
            path = Path(folder).expanduser().resolve()
            existing = next(parent for parent in (path, *path.parents) if parent.exists())
            if not existing.is_dir():
                message = f"{existing.name} is a file, not a folder"
                refuse(str(folder), message, "Choose another folder")
            if not os.access(existing, os.W_OK):
                raise PermissionError(0, "permission denied")
            if existing == path:
                with SoftFileLock(path / _LOCK, _LONGEST_WAIT_S):
                    self._ours(path)

    def write(self, folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> None:
        """Write the files, in place of an earlier, unedited output of this kind."""
        self.check(folder)
        with _explained(folder):
            path = Path(folder).expanduser().resolve()
            fresh = not path.exists()
            draft = path / f".mwtlib-draft-{uuid4().hex[:12]}"
            try:
                draft.mkdir(parents=True)
                receipt = {name: _hash(content) for name, content in files.items()}
                for name, content in {**files, self.receipt: json.dumps(receipt).encode()}.items():
                    with (draft / name).open("wb") as file:
                        file.write(content)
                        file.flush()
                        os.fsync(file.fileno())
                with SoftFileLock(path / _LOCK, _LONGEST_WAIT_S):
                    self._exchange(path, draft, list(files))
            finally:
                shutil.rmtree(draft, ignore_errors=True)
                if fresh:
                    with suppress(OSError):
                        path.rmdir()  # it is empty only if the save failed

    def _ours(self, folder: Path) -> list[str]:
        """The files in the way, all of which must be just as we left them."""
        names = self.index, *self.tables
        found = [path for path in sorted(folder.iterdir()) if path.name.lower() in names]
        _check_unedited(found, folder / self.receipt, self.name)
        return [path.name for path in found]

    def _exchange(self, folder: Path, draft: Path, names: list[str]) -> None:
        """Swap files, not the folder, which may hold other things or be a working directory.

        The order is such that even a killed process leaves no mixture that would load.
        """
        old = sorted(self._ours(folder), key=lambda name: name != self.index)
        old += [self.receipt] if (folder / self.receipt).is_file() else []
        new = [self.receipt, *sorted(names, key=lambda name: name == self.index)]
        previous = draft.with_name(draft.name.replace("draft", "previous"))
        moves = [(folder / name, previous / name) for name in old]
        moves += [(draft / name, folder / name) for name in new]
        previous.mkdir()
        try:
            for source, target in moves:
                source.rename(target)
        except BaseException:
            for source, target in reversed(moves):
                if target.exists() and not source.exists():
                    target.rename(source)
            previous.rmdir()
            raise
        shutil.rmtree(previous, ignore_errors=True)


def write_workbook(path: Path, make: Callable[[], bytes]) -> None:
    """Write one file, in place of an earlier one of ours if that is unedited."""
    with _explained(path):
        content = make()  # which takes room on the disk too
        path.parent.mkdir(parents=True, exist_ok=True)
        with SoftFileLock(path.with_name(_LOCK), _LONGEST_WAIT_S):
            receipt = path.with_name(".mwtlib-workbooks.json")
            hashes = _check_unedited([path], receipt, "case")
            write_atomically(path, content)
            write_atomically(receipt, json.dumps(hashes | {path.name: _hash(content)}).encode())


def _check_unedited(paths: list[Path], receipt: Path, kind: str) -> dict[str, str]:
    """Refuse files that are not as the receipt has them, and return its hashes."""
    hashes, problems = {}, []
    with suppress(OSError, ValueError, TypeError, RecursionError):  # then none counts as ours
        hashes = dict(json.loads(receipt.read_bytes()))
    for path in filter(os.path.lexists, paths):
        is_plain = path.is_file() and not path.is_symlink()
        if not is_plain or hashes.get(path.name) != _hash(path.read_bytes()):
            cause = f"it is not part of a {kind} that mwtlib saved"
            cause = "it was edited after mwtlib wrote it" if path.name in hashes else cause
            mend = "Choose another place, or move the file away"
            problems.append(Problem(str(path), f"{cause}, so it is not overwritten", mend))
    if problems:
        raise CaseError(*problems)
    return hashes


def _hash(content: bytes) -> str:
    """A change of line ends, as git makes on Windows, is no edit."""
    return hashlib.sha256(re.sub(rb"\r\r?\n", b"\n", content)).hexdigest()


@contextmanager
def one_save(index: Path) -> Iterator[None]:
    """Read a folder within this, so that a save meanwhile is an error and never gives a mix.

    A save moves the index first and last, so all is well if that stays the same file.
    """

    def identity() -> object:
        with suppress(OSError, ValueError):
            return (found := index.stat()).st_ino, found.st_mtime_ns, found.st_ctime_ns
        return None

    before = identity()
    try:
        yield
    finally:
        if identity() != before:
            message = "it was saved again while it was being read"
            refuse(str(index.parent), message, "Load it again")


@contextmanager
def _explained(folder: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except Timeout:
        message = "nothing was saved, as another save holds the folder"
        mend = f"Try again. If no other save is running, delete {_LOCK} there"
        refuse(str(folder), message, mend)
    except OSError as error:
        message = f"nothing was saved ({error.strerror or error})"
        mend = "Check the permissions and the free space, and close the files in other programs"
        raise CaseError(Problem(str(folder), message, mend)) from error
