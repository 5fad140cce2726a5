"""Proved plans on disk, each under a key of its case, its options and the code that solved it."""

import gzip
import os
import pickle
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from mwtlib import __version__
from mwtlib.io.atomic import write_atomically
from mwtlib.plan import Plan

CACHE_VARIABLE = "MWTLIB_CACHE"
_PACKAGE = Path(__file__).parents[1]
_NUMERICAL_LIBRARIES = ("cvxpy", "highspy", "networkx", "numpy", "pandas", "pyscipopt", "scipy")
# These act before a case is made or after its plan is. Any other file counts, also a new one.
_CANNOT_CHANGE_A_PLAN = {"bundled", "cli", "importers", "io", "notebook.py", "plots", "runs"}


def default_folder() -> Path:
    """The user's own. Reading a pickle can run code, so none lies in a project that is shared."""
    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("mwtlib", appauthor=False))


@cache
def solver_versions() -> dict[str, str]:
    """The version of each library that has a say in a plan."""
    return {"mwtlib": __version__} | {name: version(name) for name in _NUMERICAL_LIBRARIES}


def code_hash() -> str:
    """A hash of the source that can change a plan, as it is on disk now.

    equations.py may change under a running Python. It is cached only as published_equations.txt.
    """
    digest = sha256()
    for file in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.txt")], key=Path.as_posix):
        top, *_ = file.relative_to(_PACKAGE).parts
        if top not in _CANNOT_CHANGE_A_PLAN and not file.match("equations.py"):
            is_editors_copy = ".ipynb_checkpoints" in file.parts
            digest.update(b"" if is_editors_copy else file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


RUNNING_CODE = code_hash()


def cache_key(fingerprint: str, options: Mapping[str, Any]) -> str:
    """The name of a case's entry."""
    parts = fingerprint, sorted(options.items()), RUNNING_CODE, solver_versions()
    return sha256(repr(parts).encode()).hexdigest()


def read_plan(folder: Path, key: str) -> Plan | None:
    """The stored plan, or None if there is none or it is damaged."""
    try:
        stored_key, plan = pickle.loads(gzip.decompress((folder / f"{key}.plan.gz").read_bytes()))
    except Exception:  # gzip's checksum finds damage, but foreign bytes can fail in any way
        return None
    return plan if stored_key == key else None


def write_plan(folder: Path, key: str, plan: Plan) -> None:
    """Store a plan."""
    content = gzip.compress(pickle.dumps((key, plan), protocol=5), compresslevel=1)
    write_atomically(folder / f"{key}.plan.gz", content)
