"""Read a file in a process of its own, as a damaged one can crash a compiled library."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from mwtlib.errors import CaseError
from mwtlib.wording import refuse

T = TypeVar("T")
_LONGEST_S = 120
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


def read_in_child_process(reader: Callable[[Path], T], path: Path) -> T:
    """`reader(path)`, with its CaseError or ImportError raised here."""
    command = [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)]
    job, mend = pickle.dumps((reader, path)), "Check it in the program that it is written for"
    try:
        done = subprocess.run(command, input=job, capture_output=True, timeout=_LONGEST_S)
    except subprocess.TimeoutExpired:
        refuse(str(path), f"reading it took more than {_LONGEST_S} s", mend)
    if done.returncode or not done.stdout:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
        refuse(str(path), f"its reader crashed ({last or done.returncode})", mend)
    if isinstance(result := pickle.loads(done.stdout), Exception):
        raise result
    return result


def _serve() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not mix with the answer
    reader, path = pickle.load(sys.stdin.buffer)
    try:
        result = reader(path)
    except (CaseError, ImportError) as error:
        result = error
    with answer:
        pickle.dump(result, answer)
