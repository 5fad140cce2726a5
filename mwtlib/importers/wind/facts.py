"""A record's unit, height and gaps, from whichever part of the source states them."""

import re

import numpy as np

from mwtlib.importers.units import SPEED, has, settled, stated_height_m, stated_unit
from mwtlib.importers.wind.formats import WindFormat
from mwtlib.importers.wind.loose_tables import LooseTable
from mwtlib.validation.frames import header_key
from mwtlib.wording import refuse

_AFTER_A_NUMBER = re.compile(r"(?<![\w.,])(?!0[.,]1\b)\d[\d.]* ?([^\W\d]\S*)")
_ABOUT_GAPS = "missing|gaps?|no_?data|fill_?value|fehl[a-z]*"
_GAP_CODE = re.compile(r"(?<![\w.-])(-\d+(?:\.\d+)?|9{2,}(?:\.\d+)?)(?![\w-]|\.\d)")
_ABOUT_HEIGHT = "(anemometer|sensor|measur[a-z]+|hub)_height|(mess|naben)höhe|speeds?(_[a-z]+)?_at"


def unit_of(form: WindFormat, table: LooseTable, header: str, given: str | None) -> str:
    """The unit in the header, or else near it, or else that of the format, or else `given`."""
    file = table.file
    if has(header, "bft|beaufort"):
        refuse(file, "Beaufort numbers are not read", "Give the speeds", column=header)
    stated = stated_unit(header, SPEED)
    if not stated and not (given and form.often_converted):
        units = _units_near(table, header) or {form.unit}
        stated = units.pop() if len(units) == 1 else None
    if not (unit := settled(file, "unit", stated, given)):
        mend = "Pass unit='m/s', 'km/h', 'mph' or 'knots', or head the column like speed (m/s)"
        refuse(file, "it does not state one known unit for the speeds", mend, column=header)
    return unit


def _units_near(table: LooseTable, header: str) -> set[str | None]:
    """In a row or column of units, where None is one that is not known; else in the titles."""
    is_units = [has(name, "^units?$|speed_units?") for name in table.cells]
    column = set(table.cells.loc[:, is_units].dropna().to_numpy(str).ravel())
    if cells := [table.unit] if table.unit else [cell for cell in column if cell.strip()]:
        return {stated_unit(cell, SPEED) for cell in cells}
    # "Calm wind: below 1 mph" gives a value, and says nothing of the column.
    about_wind = [
        title
        for title in table.titles
        if has(title, "wind|speeds?|units?")
        and not any(stated_unit(word, SPEED) for word in _AFTER_A_NUMBER.findall(title[:500]))
    ]
    for lines in (_legend(table, header), about_wind):
        if units := {stated_unit(line, SPEED) for line in lines} - {None}:
            return units
    return set()


def _legend(table: LooseTable, header: str) -> list[str]:
    """The lines above the table that begin with a column's name, and so describe it."""
    return [line for line in table.titles if header_key(line).startswith(f"{header_key(header)}_")]


def height_of(form: WindFormat, table: LooseTable, header: str) -> float | None:
    """In metres above the ground. A station's height above the sea must not pass for it."""
    if height := stated_height_m(header) or table.height_m:
        return height
    titles = table.titles
    if form.height and (found := re.search(form.height, "\n".join(titles))):
        return float(found[1])
    # A title may list several things, as in "Elevation 300 m, anemometer height 40 m".
    parts = [part for title in titles for part in re.split(r"[,;\t|](?= *[^\W\d])", title)]
    about = [part for part in parts if has(part, _ABOUT_HEIGHT) and not has(part, "sea|a?m?sl")]
    for texts in (_legend(table, header), about):
        heights = {height for text in texts if (height := stated_height_m(text))}
        if len(heights) == 1:
            return heights.pop()
    return None


def values_with_gaps(form: WindFormat, table: LooseTable, header: str) -> np.ndarray:
    """A column's numbers, with NaN for a code of the format or of a title, and where flagged."""
    about = [title for title in table.titles if has(title, _ABOUT_GAPS)]
    stated = [float(code) for title in about for code in _GAP_CODE.findall(title)]
    values = table.numbers(header, gaps=True)
    is_gap = np.isin(values, [*form.gap_codes, *stated]) | (values >= form.gaps_from)
    for other in table.cells if form.erroneous else ():
        if header_key(other) == f"{header_key(header)}_quality_code":
            codes = table.cells[other].map(str).str.strip()
            is_gap |= codes.str.fullmatch(form.erroneous).to_numpy(bool)
    return np.where(is_gap, np.nan, values)
