"""Pieces of the messages about bad input."""

import sys
import warnings
from bisect import bisect
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NoReturn

from mwtlib.errors import CaseError, CaseWarning, Problem

_MOST_COMPARED = 500


def quoted(value: object) -> str:
    """A user's value as a message shows it: in quotes, and cut if it is long."""
    try:
        text = str(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        text = "a huge number"
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(items: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known word that is most like `word`, whatever its letter case or leading zeros."""
    by_key = {other.casefold().lstrip("0"): other for other in sorted(known)}
    key, keys = word[:200].casefold().lstrip("0"), sorted(by_key)
    start = max(0, bisect(keys, key) - _MOST_COMPARED)
    matches = get_close_matches(key, keys[start : start + 2 * _MOST_COMPARED], 1, cutoff)
    return by_key[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str], otherwise: str) -> str:
    """A mend that offers the nearest match. `otherwise` starts in lower case."""
    match = nearest(word, known)
    if match is None:
        return otherwise[0].upper() + otherwise[1:]
    return f"Did you mean {quoted(match)}? If not, {otherwise}"


def refuse(
    file: str, message: str, mend: str, row: int | None = None, column: str | None = None
) -> NoReturn:
    """Raise a CaseError for one problem, in place of any exception that is being handled."""
    raise CaseError(Problem(file, message, mend, row, column)) from None


def warn(
    file: str, message: str, mend: str, row: int | None = None, column: str | None = None
) -> None:
    """Issue a CaseWarning that points at the caller's line, not at one inside mwtlib."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mwtlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(Problem(file, message, mend, row, column)), CaseWarning, stacklevel=level)
