"""Proved plans on disk, each under a key of its case, its options and the code that solved it."""

import gzip
import json
import os
import pickle
from collections.abc import Iterator, Mapping
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mwtlib import __version__
from mwtlib.io.atomic import write_atomically
from mwtlib.plan import Plan

_PACKAGE = Path(__file__).parents[1]
_NUMERICAL_LIBRARIES = ("cvxpy", "highspy", "networkx", "numpy", "pandas", "pyscipopt", "scipy")
# These act before a case is made or after its plan is. Any other file counts, also a new one.
_CANNOT_CHANGE_A_PLAN = frozenset(
    {"__main__.py", "bundled", "cli", "importers", "io", "notebook.py", "plots", "runs"}
)


@cache
def solver_versions() -> dict[str, str]:
    """The version of each library that has a say in a plan."""
    return {"mwtlib": __version__} | {name: version(name) for name in _NUMERICAL_LIBRARIES}


def code_hash() -> str:
    """A hash of the source that can change a plan, as it is on disk now, and of the versions."""
    digest = sha256(json.dumps(solver_versions()).encode())
    for name in sorted(_source_files(str(_PACKAGE), "")):
        with open(f"{_PACKAGE}/{name}", "rb", buffering=0) as file:
            source = file.read().replace(b"\r\n", b"\n")
        digest.update(name.encode() + sha256(source).digest())
    return digest.hexdigest()


def _source_files(folder: str, prefix: str) -> Iterator[str]:
    """Their paths within the package. This runs after every solve, and pathlib is too slow."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if prefix + entry.name in _CANNOT_CHANGE_A_PLAN:
                continue
            if entry.name.endswith((".py", ".txt")):
                yield prefix + entry.name
            elif entry.is_dir() and entry.name != "__pycache__":
                yield from _source_files(entry.path, f"{prefix}{entry.name}/")


_CODE_AT_START = code_hash()


def is_running(code: str) -> bool:
    """Whether this process runs the code of that hash, and nothing was edited under it."""
    return _CODE_AT_START == code == code_hash()


def cache_key(fingerprint: str, options: Mapping[str, Any], code: str) -> str:
    """The name of a case's entry."""
    return sha256(repr((fingerprint, sorted(options.items()), code)).encode()).hexdigest()


def read_plan(folder: Path, key: str) -> Plan | None:
    """The stored plan, or None if there is none or it is damaged."""
    try:
        stored_key, plan = pickle.loads(gzip.decompress((folder / f"{key}.plan.gz").read_bytes()))
    except Exception:  # gzip's checksum finds damage, but foreign bytes can fail in any way
        return None
    return plan if stored_key == key and isinstance(plan, Plan) else None


def write_plan(folder: Path, key: str, plan: Plan) -> None:
    """Store a plan."""
    content = gzip.compress(pickle.dumps((key, plan), protocol=5), compresslevel=1)
    write_atomically(folder / f"{key}.plan.gz", content)
