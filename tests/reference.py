"""Synthetic cases whose optima come from an independent, equation-by-equation implementation."""

import json
import warnings
from functools import cache
from pathlib import Path

from mwtlib import CaseWarning, load_case

DATA = Path(__file__).parent / "data"
SMALL = json.loads((DATA / "cases" / "expected.json").read_text(encoding="utf-8"))
LARGE = json.loads((DATA / "large" / "expected.json").read_text(encoding="utf-8"))


@cache
def reference_case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaseWarning)  # some are odd on purpose
        return load_case(DATA / ("cases" if name in SMALL else "large") / name)
