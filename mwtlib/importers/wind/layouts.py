"""Wind files that are more than one delimited table under a header.

Each layout takes a file's text and its name, and gives None if the text is not laid out so.
"""

import re
from dataclasses import replace
from io import StringIO
from itertools import pairwise

import numpy as np
import pandas as pd

from mwtlib.importers.units import is_speed
from mwtlib.importers.wind.loose_tables import LooseTable, read_loose, split_row, table_at
from mwtlib.io.extras import library
from mwtlib.validation.frames import header_key
from mwtlib.wording import quoted, refuse

TOP = 20_000  # characters: a format shows within so many, even with hundreds of columns
_ISD_LITE = "year month day hour temperature dew_point pressure direction speed sky rain_1 rain_6"
_METEOSTAT = "date hour temp dwpt rhum prcp snow wdir wspd wpgt pres tsun coco"
_EPW_FIRST_ROW = 9
_HOURS_IN_A_YEAR = 8760
# A whole cell is a number, or begins with a date. The "2001-2024" of a copyright is neither.
_HAS_NUMBER = re.compile(
    r"""(^|[,;\t|])[ "]*([-+]?[\d.]+[ "]*([,;\t|]|$)|\d{8}:|\d+[-/.]\d+[-/.]\d)"""
)


def epw(text: str, file: str) -> LooseTable:
    """pvlib gets the text and never the path, which it might take for a web address."""
    read_epw = library("pvlib.iotools", "weather").read_epw
    try:
        frame, _ = read_epw(StringIO(re.sub(r"(?m)^[, \t]*$", "", text).lstrip()))
    except Exception as error:  # pvlib lets out whatever a malformed cell happens to cause
        message = f"pvlib's read_epw fails on it: {quoted(error)}"
        refuse(file, message, "Give the file as it was downloaded, not as a spreadsheet saved it")
    table = LooseTable(file, frame.set_axis(np.arange(len(frame)) + _EPW_FIRST_ROW))
    table.times = frame.index
    if frame.index.has_duplicates:  # pvlib reads no minutes
        table.times += pd.to_timedelta(table.numbers("minute").clip(0, 60), unit="min")
    return table


def nsrdb(text: str, file: str) -> LooseTable | None:
    """A row of names and a row of values describe the site, above the table."""
    if not (table := read_loose(text, file, lambda header: header_key(header) == "wind_speed")):
        return None
    top = [split_row(title)[1] for title in table.titles if title.strip(",; \t")]
    table.titles = []  # they hold the units of other quantities too
    rows = next((pair for pair in pairwise(top) if "location_id" in map(header_key, pair[0])), ())
    site = {header_key(key): value.strip() for key, value in zip(*rows, strict=False)}
    table.unit = site.get("wind_speed_units", "")
    if re.fullmatch(r"-?1?\d", zone := site.get("time_zone", "")):
        table.hours_ahead = float(zone)
    # Since version 3 of its solar model, the NSRDB gives the wind at 2 m.
    table.height_m = 10 if re.match(r"v?[12]\.", site.get("version", "")) else 2
    return table


def srw(text: str, file: str) -> LooseTable | None:
    """Two rows describe the site. Three more give each column's quantity, unit and height."""
    table = read_loose(text, file, lambda header: header_key(header) == "speed")
    if table is None or len(table.titles) < 2 or len(table.cells) < 3:
        return None
    units, heights = table.cells.iloc[0], table.cells.iloc[1]
    if not all(re.match("temp|pres|speed|dir", header_key(header)) for header in table.cells):
        return None  # a logger's file, whose first row of numbers is no row of heights
    headers = [
        f"{name} {height.strip().replace(',', '.')} m ({unit.strip()})"
        for name, unit, height in zip(table.cells, units, heights, strict=True)
    ]
    table.cells = cells = table.cells.iloc[2:].set_axis(headers, axis="columns")
    # The first row may end with the step in hours and the number of steps.
    stated = [_last_two_numbers(title) for title in table.titles]
    if hours := next((step for step, count in stated if count == len(cells) and step > 0), None):
        table.step_minutes = 60 * hours
    elif len(cells) % _HOURS_IN_A_YEAR == 0:
        table.step_minutes = 60 * _HOURS_IN_A_YEAR / len(cells)
    return table


def _last_two_numbers(line: str) -> tuple[float, float]:
    last = [cell.replace(",", ".") for cell in split_row(line)[1] if cell][-2:]
    if len(last) < 2 or not all(re.fullmatch(r"\d{1,9}(\.\d*)?", cell) for cell in last):
        return 0, 0
    return float(last[0]), float(last[1])


def main_block(text: str, file: str) -> LooseTable | None:
    """Of several tables and legends in one file, the table of hourly speeds.

    A line without numbers is a header, and the lines of numbers below it are its block. Blocks
    under like headers are one, as when two downloads were joined.
    """
    lines = text.split("\n")
    blocks: dict[str, list[int]] = {}  # each header's line, and then those of its rows
    block: list[int] = []
    for index, line in enumerate(lines):
        if _HAS_NUMBER.search(line):
            block.append(index)
        elif line.strip(',;\t|" '):
            block = blocks.setdefault(line, [index])

    def merit(block: list[int]) -> tuple[bool, bool, int]:
        header, *rows = (lines[index] for index in block)
        is_hourly = len(rows) > 1 and all(re.search(r"\d:00", row) for row in rows)
        return any(map(is_speed, split_row(header)[1])), is_hourly, len(rows)

    if not (tables := [block for block in blocks.values() if len(block) > 1]):
        return None
    best = max(tables, key=merit)
    kept = set(best)
    alone = "\n".join(line if index in kept else "" for index, line in enumerate(lines))
    table = table_at(alone, file, best[0] + 1, split_row(lines[best[0]])[0])
    table.titles = [header for header, block in blocks.items() if len(block) == 1]  # the legend
    return table


def _under(headers: list[str], text: str, file: str, delimiter: str | None = None) -> LooseTable:
    """Cells between blanks or a delimiter. A header in the text, which files repeat, is no row."""
    rows = {}
    for row, line in enumerate(text.replace('"', "").split("\n"), start=1):
        if line.strip(",;|\t ") and not re.match(r"\s*(#|YY)", line):
            cells = line.split(delimiter)
            if headers[len(cells) :] == ["TIDE"]:  # NDBC added that column in mid-year
                cells.append("MM")
            if len(cells) != len(headers):
                message = f"the row has {len(cells)} cells, not {len(headers)}"
                refuse(file, message, "Remove it, or download the file again", row)
            rows[row] = cells
    return LooseTable(file, pd.DataFrame(rows.values(), list(rows), headers, dtype=object))


def ndbc(text: str, file: str) -> LooseTable:
    """Newer files have a row of units under the header."""
    first, second, _ = (text.lstrip() + "\n\n").split("\n", 2)
    headers = first.lstrip("#").split()
    units = dict(zip(headers, second.split(), strict=False)) if second.startswith("#") else {}
    return replace(_under(headers, text, file), unit=units.get("WSPD", units.get("SPD", "")))


def isd_lite(text: str, file: str) -> LooseTable:
    return _under(_ISD_LITE.split(), text, file)


def meteostat_without_header(text: str, file: str) -> LooseTable:
    delimiter = re.findall(r"[,;\t|]", text.lstrip()[:TOP])[0]
    return _under(_METEOSTAT.split(), text, file, delimiter)


def lcd_version(table: LooseTable) -> None:
    """No unit is stated. Version 1 has whole mph; version 2 has m/s, and ids like USW00013874."""
    cells = table.cells
    headers = {header_key(header): header for header in cells}
    speeds = headers["hourlywindspeed"]
    # An "s" marks a suspect speed, which is kept.
    cells[speeds] = cells[speeds].map(lambda c: c.strip().rstrip("s") if isinstance(c, str) else c)
    has_decimals = bool(np.nansum(table.numbers(speeds, gaps=True) % 1) > 0)
    stations = cells[headers["station"]] if "station" in headers else ()
    has_new_id = bool(re.match("[A-Z]{2}[A-Z0-9]{9}$", str(next(iter(stations), "")).strip()))
    if has_decimals == has_new_id:
        table.unit = "m/s" if has_decimals else "mph"
