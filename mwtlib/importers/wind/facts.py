"""A record's unit, height and gaps, from whichever part of the source states them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mwtlib.importers.units import RATE, SPEED, has, stated_height_m, stated_unit, written_unit
from mwtlib.importers.wind.loose_tables import LooseTable
from mwtlib.importers.wind.source import WindFormat, WindSource
from mwtlib.validation.sheets import header_key
from mwtlib.wording import listed, quoted, refuse, warn

USUAL_HEIGHT_M = 10.0  # of a weather station's anemometer
ASSUMED = "assumed"
_BY_THE_HEADER = "stated in the column's header"
_BY_THE_SOURCE = "stated in the source"
_ABOUT_GAPS = "missing|gaps?|no_?data|fill_?value|fehl[a-z]*"
_GAP_CODE = re.compile(r"(?<![\w.-])(-\d+(?:\.\d+)?|9{2,}(?:\.\d+)?)(?![\w-]|\.\d)")
_ABOUT_HEIGHT = "(anemometer|sensor|measur[a-z]+|hub)_height|(mess|naben)höhe|speeds?(_[a-z]+)?_at"


@dataclass(frozen=True)
class Fact:
    value: Any
    basis: str  # "assumed", or who stated it

    @property
    def is_assumed(self) -> bool:
        return self.basis.startswith(ASSUMED)


def unit_of(form: WindFormat, source: WindSource, header: str, given: str | None) -> Fact:
    """What the source states counts first, then what its format says, then `given`, then m/s."""
    table = source.table
    if has(header, "bft|beaufort"):
        refuse(table.file, "Beaufort numbers are not read", "Give the speeds", column=header)
    by_format = f"stated by {form.name}'s format"
    units, basis = _units_as_stated(source, header)
    unknown = sorted(units - set(SPEED))
    can_be_chosen = form.unit_can_be_chosen and basis != _BY_THE_HEADER
    if given and (unknown or can_be_chosen or (len(units) != 1 and not form.unit)):
        return Fact(given, "stated by unit=")
    mend = f"Pass unit= one of: {listed([*SPEED])}"
    if unknown:
        refuse(table.file, f"the unit {quoted(unknown[0])} is not known", mend, column=header)
    if len(units) == 1:
        found = Fact(units.pop(), by_format if form.inspect and source.unit else basis)
    elif form.unit:
        found = Fact(form.unit, by_format)
    elif units or form.unit_can_be_chosen:
        refuse(table.file, "it does not tell one unit for the speeds", mend, column=header)
    else:
        return Fact("m/s", ASSUMED)
    if given and given != found.value:
        message = f"unit={given!r} is not used, because the file states {found.value}"
        warn(table.file, message, "Leave unit out, or correct the file", column=header)
    return found


def _legend(table: LooseTable, header: str) -> list[str]:
    """The lines above the table that begin with a column's name, and so describe it."""
    return [line for line in table.titles if header_key(line).startswith(f"{header_key(header)}_")]


def _units_as_stated(source: WindSource, header: str) -> tuple[set[str], str]:
    """The units, known or not, in the place nearest to the speeds that states any."""
    table = source.table
    is_units = [has(name, "^units?$|speed_units?") for name in table.cells]
    column = set(table.cells.loc[:, is_units].dropna().to_numpy(str).ravel())
    cells = [f"({cell.strip()})" for cell in ([source.unit] if source.unit else column)]
    for texts in ([header], cells, _legend(table, header)):
        if units := {unit for text in texts if (unit := written_unit(text, SPEED))}:
            return units, _BY_THE_HEADER if texts == [header] else _BY_THE_SOURCE
    # A title has brackets for much else, so there only a rate counts as a unit that is not known.
    titles = [title for title in table.titles if has(title, "wind|speeds?|units?")]
    units = {unit for title in titles if (unit := stated_unit(title, SPEED))}
    rates = {
        rate for title in titles if has(title, "speeds?") for rate in RATE.findall(title[:500])
    }
    return units or rates, _BY_THE_SOURCE


def height_of(form: WindFormat, source: WindSource, header: str, given: float | None) -> Fact:
    """In metres above the ground. `given` counts first."""
    found = _height_in_the_source(form, source, header)
    if given and not found.is_assumed and given != found.value:
        message = f"its speeds are at {found.value:g} m, but height_m={given:g} is used"
        warn(source.table.file, message, "Leave height_m out")
    return Fact(given, "stated by height_m=") if given else found


def _height_in_the_source(form: WindFormat, source: WindSource, header: str) -> Fact:
    """A station's height above the sea must not pass for it."""
    if height := stated_height_m(header):
        return Fact(height, _BY_THE_HEADER)
    if source.height_m:
        return Fact(source.height_m, _BY_THE_SOURCE)
    titles = source.table.titles
    if form.height and (found := re.search(form.height, "\n".join(titles))) and float(found[1]):
        return Fact(float(found[1]), _BY_THE_SOURCE)
    # A title may list several things, as in "Elevation 300 m, anemometer height 40 m".
    parts = [part for title in titles for part in re.split(r"[,;\t|](?= *[^\W\d])", title)]
    about = [part for part in parts if has(part, _ABOUT_HEIGHT) and not has(part, "sea|a?m?sl")]
    for texts in (_legend(source.table, header), about):
        heights = {height for text in texts if (height := stated_height_m(text))}
        if len(heights) == 1:
            return Fact(heights.pop(), _BY_THE_SOURCE)
    return Fact(USUAL_HEIGHT_M, ASSUMED)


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
