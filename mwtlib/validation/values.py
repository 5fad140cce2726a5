"""One cell or setting, as a person or a spreadsheet wrote it, turned into its value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mwtlib.validation import limits
from mwtlib.validation.schema import Column
from mwtlib.wording import quoted, suggestion

_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", "falsch", "faux", "falso"], False),
}
_EDGES = " \t\n\r\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．−－", "0123456789.--")
_WHOLE_ID = re.compile(r"(-?[0-9]+)([.,]0+)?")
_EXPONENT_ID = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]{2}")
_FIRST_ROUNDED_ID = 1e11  # from here on a spreadsheet saves 1.23457E+11
_PLAIN = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '’\xa0\u2009\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?"
)
_NOT_EITHER_WAY = r"(?m)^(?![+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$)"
_PROVES_GROUPS = re.compile(f"{_NOT_EITHER_WAY}{_GROUPED.pattern}$")
_PROVES_DECIMAL = re.compile(rf"{_NOT_EITHER_WAY}[+-]?[0-9]*([.,])[0-9]*(?:[eE][+-]?[0-9]+)?$")


class BadValue(Exception):
    def __init__(self, message: str, mend: str) -> None:
        self.message, self.mend = message, mend


class Notation(NamedTuple):
    """What a table proves about its numbers, which settles those like 1,234 and 1.234."""

    decimal: str | None = "."
    thousands: str | None = None

    @classmethod
    def of(cls, columns: Iterable[np.ndarray], delimiter: str) -> "Notation":
        texts = (cell for cells in columns for cell in cells.tolist() if isinstance(cell, str))
        text = "\n".join(map(trimmed, texts)).translate(_PLAIN_DIGITS)
        grouped = set(_PROVES_GROUPS.findall(text))
        groups = {group for group, _ in grouped}
        decimals = set(_PROVES_DECIMAL.findall(text))
        decimals |= {mark or {".": ",", ",": "."}.get(group, "") for group, mark in grouped}
        decimals = decimals - {""} or {"," if delimiter == ";" else "."}
        if len(decimals) > 1:
            return cls(decimal=None)
        return cls(decimals.pop(), next(iter(groups & {".", ","}), None))


def trimmed(text: str) -> str:
    return text.strip(_EDGES)


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not trimmed(cell)
    return cell is None or cell is pd.NA or (isinstance(cell, float | np.floating) and cell != cell)


def looks_numeric(text: str) -> bool:
    return bool(_PLAIN.fullmatch(_numeral(text)))


def to_value(cell: Any, column: Column, notation: Notation = Notation()) -> Any:
    """The value of a cell in its column, or `BadValue`."""
    if is_blank(cell):
        if column.default is None or not column.blank_is_default:
            raise BadValue("the value is missing", "Fill it in")
        return column.default
    if not isinstance(cell, str | Real | Decimal | np.bool_):
        raise BadValue(f"a {type(cell).__name__} cannot stand here", "Give one number or text")
    if isinstance(cell, int) and abs(cell) > 10**60:
        raise BadValue("the number is far too large", "Check the value")
    if column.numeric:
        return _in_range(_number(cell, notation), column)
    if column.kind == "text":
        return unicodedata.normalize("NFC", trimmed(_CONTROL.sub(" ", str(cell))))
    text = _id(cell, notation)
    if column.kind == "id":
        return text
    word = text.casefold()
    if column.kind == "flag":
        if word not in _FLAGS:
            raise BadValue(f"{quoted(text)} is neither true nor false", "Write true or false")
        return _FLAGS[word]
    if word not in column.choices:
        mend = suggestion(word, column.choices, f"write one of: {', '.join(column.choices)}")
        raise BadValue(f"{quoted(text)} is not known", mend)
    return word


def at_once(cells: np.ndarray, column: Column, notation: Notation) -> np.ndarray | None:
    """The numbers of a column with nothing odd in it, much faster than cell by cell."""
    is_text = pd.api.types.infer_dtype(cells, skipna=False) == "string"
    is_bare = is_text and notation.decimal == "." and not re.search(r"[^0-9.eE+-]", "".join(cells))
    with suppress(ValueError):
        if is_bare or cells.dtype.kind in "iuf":
            numbers = cells.astype(float) + 0.0
            return numbers if _fits(numbers, column).all() else None
    return None


def _fits(numbers: Any, column: Column) -> Any:
    """Whether a number, or each of an array, is a value of its column as it stands."""
    high = math.inf if column.default == math.inf else column.high
    above = numbers > column.low if column.above_low else numbers >= column.low
    whole = column.kind != "integer" or np.floor(numbers) == numbers
    return above & (numbers <= high) & whole


def _id(cell: Any, notation: Notation) -> str:
    """Text as it stands, but for a whole number that a program saved as 7.0 or 7.0e+00."""
    text = unicodedata.normalize("NFC", trimmed(str(cell)))
    if len(text) > limits.ID_CHARACTERS or _CONTROL.search(text):
        message = f"{quoted(text)} is too long, or holds a line break, a tab or a control character"
        mend = f"Use one line of at most {limits.ID_CHARACTERS} characters, and close every quote"
        raise BadValue(message, mend)
    numeral = _numeral(text)
    if whole := _WHOLE_ID.fullmatch(numeral):
        return str(int(_number(text, notation))) if _EITHER_WAY.fullmatch(numeral) else whole[1]
    if _EXPONENT_ID.fullmatch(numeral):
        number = _number(text, notation)
        if number >= _FIRST_ROUNDED_ID:
            message = f"{quoted(text)} is a long id that lost its last digits in a spreadsheet"
            raise BadValue(message, "Format the column as text, and enter the ids again")
        if number.is_integer():
            return str(int(number))
    return text


def _numeral(text: str) -> str:
    text = trimmed(text)
    return text if text.isascii() else text.translate(_PLAIN_DIGITS)


def _number(cell: Any, notation: Notation) -> float:
    if isinstance(cell, bool | np.bool_):
        raise BadValue(f"{cell} is not a number", "Write a number")
    if not isinstance(cell, str):
        return float(cell)
    text = _numeral(cell)
    if (either := _EITHER_WAY.fullmatch(text)) and either[1] != notation.decimal:
        whole = text.replace(either[1], "")
        if either[1] == notation.thousands:
            return float(whole)
        message = f"{quoted(text)} is ambiguous: its mark may separate thousands, or decimals"
        raise BadValue(message, f"Write {whole} if it is the first, or {text}0 if it is the second")
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    if text.lower().lstrip("+") in ("inf", "infinity", "∞"):
        return math.inf
    mend = "Write digits alone, such as 12.5, with no unit, sign of currency or formula"
    raise BadValue(f"{quoted(text)} is not a finite number", mend)


def _in_range(number: float, column: Column) -> float:
    if _fits(number, column):
        return number + 0.0  # -0.0 would change the fingerprint
    shown = f"{number:.15g}"
    if not math.isfinite(number):
        raise BadValue(f"{shown} is not a finite number", "Write a finite number")
    if number < column.low or (column.above_low and number == column.low):
        fault = "negative" if number < 0 <= column.low else "too small"
        bound = "more than" if column.above_low else "at least"
        raise BadValue(f"{shown} is {fault}", f"Make it {bound} {column.low:,.15g}")
    if number > column.high:
        message = f"{shown} is above the limit of {column.high:,.15g}"
        raise BadValue(message, "Lower it, or check its unit")
    raise BadValue(f"{shown} is not a whole number", "Write a whole number")
