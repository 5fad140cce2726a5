"""Which files of a folder mwtlib wrote, so that it never overwrites one that was edited since."""

import hashlib
import json
import re
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from mwtlib.io.atomic import write_atomically


class Ledger:
    """A JSON file with hashes of the files at and below its own folder.

    An entry is the hash of what was "written", or holds several hashes by their role. If the
    ledger is missing or damaged, every file counts as edited.
    """

    def __init__(self, file: Path) -> None:
        self.file = file
        try:
            self._entries = dict(json.loads(file.read_bytes()))
        except (OSError, ValueError, TypeError, RecursionError):
            self._entries = {}

    def __contains__(self, path: Path) -> bool:
        return self._name(path) in self._entries

    def is_edited(self, path: Path) -> bool:
        """Whether something other than what was written stands there. Line ends do not count."""
        return path.exists() and not (path.is_file() and self.matches(path, written=path))

    def matches(self, path: Path, **contents: bytes | Path) -> bool:
        """Whether `path` was recorded with these contents, as in `matches(path, released=data)`."""
        entry = self._entry(path)
        return all(entry.get(role, "") in _hashes(data) for role, data in contents.items())

    def record(self, path: Path, **contents: bytes | Path) -> None:
        """Note these contents for `path`, as in `record(path, written=data)`. Other roles stay."""
        entry = self._entry(path) | {role: next(_hashes(c)) for role, c in contents.items()}
        self._entries[self._name(path)] = entry["written"] if set(entry) == {"written"} else entry
        write_atomically(self.file, json.dumps(self._entries, indent=1).encode() + b"\n")

    def _name(self, path: Path) -> str:
        return path.relative_to(self.file.parent).as_posix()

    def _entry(self, path: Path) -> dict[str, str]:
        entry = self._entries.get(self._name(path), "")
        return entry if isinstance(entry, dict) else {"written": entry}


def _hashes(content: bytes | Path) -> Iterator[str]:
    """With plain line ends, then byte for byte as version 0.1.0 recorded it."""
    for line_end in (b"\n", rb"\g<0>"):
        digest = hashlib.sha256()
        with content.open("rb") if isinstance(content, Path) else BytesIO(content) as file:
            while piece := file.read(2**20) + file.readline():
                digest.update(re.sub(rb"\r\r?\n", line_end, piece))
        yield digest.hexdigest()
