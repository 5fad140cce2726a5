"""From a file, a frame or a series to its format, its table and its column of speeds."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.importers.units import SPEED, is_speed, stated_height_m, stated_unit, words
from mwtlib.importers.wind.formats import COMPONENT, FORMATS, UNUSABLE, WindFormat
from mwtlib.importers.wind.layouts import TOP
from mwtlib.importers.wind.loose_tables import LooseTable, read_loose, table_at
from mwtlib.io.csv_tables import candidate_headers
from mwtlib.io.text import read_text
from mwtlib.validation.frames import header_key
from mwtlib.validation.values import looks_numeric
from mwtlib.wording import listed, quoted, refuse

_ANY_TABLE = WindFormat("a table of no known format")
_SERIES = WindFormat("a series", often_converted=True)
IN_MEMORY = "wind record"  # what messages call a source that is no file
_U_FOR_V = str.maketrans("uvUV", "vuVU")
_STATISTICS = ("avg", "smp", "wvc")  # a logger's row under the units: mean, sample, wind vector
_HEIGHTS_LABEL = re.compile(
    r"(?:hub_|sensor_|measurement_)?(?:height|höhe)(?:_in)?(?:_(m|ft))?|heights"
)
# The headers of columns that tell several records in one table apart.
_ONE_OF_EACH = {
    "stations": "(stations?|stn|site|location|city|mast|sensor)(_(id|name|number|no|code))?|name",
    "heights": "((wind|hub|sensor|measurement|anemometer)_)?height(_m|_ft)?",
}


def open_source(given: Any, column: str | None) -> tuple[WindFormat, LooseTable, str]:
    """The format, the content, and the header of the speeds."""
    if isinstance(given, str | os.PathLike):
        form, table = _from_text(read_text(given, unzip=True), str(given), column)
    else:
        form, table = _from_memory(given, column)
    table.cells = table.cells.rename(columns=dict(form.renamed))
    _take_heights_row(table)
    if form is not _ANY_TABLE:  # LCD, for one, has two columns REPORT_TYPE
        table.cells = table.cells.loc[:, ~table.cells.columns.duplicated()].copy()
    if form.inspect:
        form.inspect(table)
    header = _speed_header(form, table, column)
    if form.components and header in (pairs := _pairs(table.cells)):
        table.northward = pairs[header]
        table.height_m = float(re.findall(r"\d+", header)[0])
    _take_units_row(table, header)
    _check_one_record(table)
    return form, table, header


def _matching(pattern: str, headers: Iterable[str]) -> list[str]:
    return [header for header in headers if re.fullmatch(pattern, header_key(header))]


def _from_text(text: str, file: str, column: str | None) -> tuple[WindFormat, LooseTable]:
    # The header is the widest row that fits, since a title may hold the same words.
    rows = sorted(_rows_with_words(text), key=lambda row: -len(row[2]))
    for *_, headers in rows:
        _refuse_if_unusable(file, headers, column)
    for form in FORMATS:
        if not re.search(form.mark, text[:TOP], re.IGNORECASE):
            continue
        header = next((row for row in rows if _fits(form, row[2], column)), None)
        if form.layout and (header or not form.headers):
            if table := form.layout(text, file):
                return form, table
        elif header:
            return form, table_at(text, file, *header[:2])
    key = header_key(column)
    named = column is not None and read_loose(text, file, lambda h: header_key(h) == key)
    if not (table := named or read_loose(text, file, is_speed)):  # its height may stand below
        message = f"no header names {'a wind speed' if column is None else quoted(column)}"
        mend = "Name it with column=. If the file has no header, add one, like time,speed (m/s)"
        refuse(file, message, mend)
    return _ANY_TABLE, table


def _rows_with_words(text: str) -> Iterable[tuple[int, str, list[str]]]:
    for row, delimiter, cells in candidate_headers(text):
        if headers := [cell for cell in cells if cell and not looks_numeric(cell)]:
            yield row, delimiter, headers


def _refuse_if_unusable(file: str, headers: list[str], column: str | None) -> None:
    for patterns, message, mend in UNUSABLE:
        if all(_matching(pattern, headers) for pattern in patterns) and not any(
            is_speed(header) or header_key(header) == header_key(column) for header in headers
        ):
            refuse(file, message, mend)


def _fits(form: WindFormat, headers: list[str], column: str | None) -> bool:
    if not all(_matching(pattern, headers) for pattern in form.headers):
        return False
    if form.columns or not form.components:
        return True
    # Only its components tell this format, and they count only where no speed is given.
    if column is None:
        return not any(map(is_speed, set(headers) - set(_matching(COMPONENT, headers))))
    return header_key(column) in map(header_key, _pairs(headers))


def _from_memory(given: Any, column: str | None) -> tuple[WindFormat, LooseTable]:
    is_series = not isinstance(given, pd.DataFrame)
    frame = _as_frame(given, column) if is_series else given
    times = frame.index if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    if times is None and (frame.index.nlevels > 1 or frame.index.name):  # like station and time
        frame = frame.reset_index(allow_duplicates=True)
    table = replace(LooseTable.of_frame(IN_MEMORY, frame), times=times)
    if is_series:
        # A series keeps its name when it is converted to m/s, so no other unit is believed.
        table.unit = "m/s" if stated_unit(getattr(given, "name", ""), SPEED) == "m/s" else ""
        return _SERIES, table
    headers = list(table.cells)
    _refuse_if_unusable(IN_MEMORY, headers, column)
    unmarked = (form for form in FORMATS if not form.mark)
    return next((form for form in unmarked if _fits(form, headers, column)), _ANY_TABLE), table


def _as_frame(series: Any, column: str | None) -> pd.DataFrame:
    if (cells := np.asarray(series, dtype=object)).ndim != 1:
        refuse(IN_MEMORY, "the speeds are not one series", "Give one speed for each step")
    index = series.index if isinstance(series, pd.Series) else None
    return pd.DataFrame({column or "speed": cells}, index).infer_objects()


def _check_one_record(table: LooseTable) -> None:
    for what, pattern in _ONE_OF_EACH.items():
        for header in _matching(pattern, table.cells)[:1]:
            rows = table.cells[[header]].iloc[:, 0].astype(str).value_counts(sort=False)
            # A name in one row only is a slip or a footer, and no record.
            names = sorted({str(name).strip() for name in rows.index[rows > 1]} - {"", "nan"})
            if len(names) > 1:
                message = f"it holds several {what}: {listed(names)}"
                mend = "Keep the rows of one. If the column means something else, rename it"
                refuse(table.file, message, mend, column=header)


def _speed_header(form: WindFormat, table: LooseTable, column: str | None) -> str:
    headers = list(table.cells)
    if column is not None:
        found = [header for header in headers if header == str(column)]
        found = found or [header for header in headers if header_key(header) == header_key(column)]
    elif form.columns or form.components:
        found = next(filter(None, (_matching(pattern, headers) for pattern in form.columns)), [])
        if form.components and not found:
            found = _eastward(table)
    else:
        found = list(filter(is_speed, headers))
    if len(found) == 1:
        return found[0]
    if len(set(found)) == 1:
        refuse(table.file, "several columns have this name", "Rename them", column=found[0])
    if found:
        message = "several columns may hold the speeds"
    elif column is None:
        message = "no header names a wind speed"
    else:
        message = f"there are no speeds under {quoted(column)}"
    choices = listed([quoted(header) for header in found or headers], 20)
    refuse(table.file, message, f"Pass column= one of: {choices}")


def _other_component(header: str) -> str:
    return re.sub("[uvUV]", lambda letter: letter[0].translate(_U_FOR_V), header, count=1)


def _pairs(headers: Iterable[str]) -> dict[str, str]:
    """Each header of a component, with that of the other component at its height."""
    by_key = {header_key(header): header for header in _matching(COMPONENT, headers)}
    return {
        header: by_key[_other_component(key)]
        for key, header in by_key.items()
        if _other_component(key) in by_key
    }


def _eastward(table: LooseTable) -> list[str]:
    """One header for each pair of components."""
    if not (pairs := _pairs(table.cells)):
        alone = _matching(COMPONENT, table.cells)
        lacks = [f"{quoted(one)} lacks {quoted(_other_component(one))}" for one in alone]
        fault = listed(lacks) or "it has none"
        message = f"a speed needs both components at one height, but {fault}"
        refuse(table.file, message, "Download both. If one is the whole speed, name it as column=")
    return [one for one, other in pairs.items() if header_key(one) < header_key(other)]


def _take_heights_row(table: LooseTable) -> None:
    """A row of heights under the header becomes part of it: `wind_speed 80 m`."""
    headers = list(table.cells)
    is_repeated = any(map(is_speed, table.cells.columns[table.cells.columns.duplicated()]))
    for row, *cells in table.cells.iloc[:2].map(lambda cell: str(cell).strip()).itertuples():
        label = next(filter(None, (_HEIGHTS_LABEL.fullmatch(words(cell)) for cell in cells)), None)
        speeds = [cell for header, cell in zip(headers, cells, strict=True) if is_speed(header)]
        has_lengths = bool(speeds) and all(map(stated_height_m, speeds))
        # pandas leaves the label blank if the level has no name.
        is_unlabelled = is_repeated and not cells[0] and all(map(looks_numeric, speeds))
        if label or has_lengths or is_unlabelled:
            unit = "" if has_lengths else f" {(label and label[1]) or 'm'}"
            named = [
                f"{header} {cell}{unit}" if is_speed(header) else header
                for header, cell in zip(headers, cells, strict=True)
            ]
            table.cells = table.cells.drop(index=row).set_axis(named, axis="columns")
            return


def _take_units_row(table: LooseTable, header: str) -> None:
    """Loggers put the units in a row under the header, and may add one that says "Avg"."""
    cells = table.cells
    top = [str(cell) for cell in cells[header].iloc[:2]]
    if top and table.times is None and stated_unit(top[0], SPEED):
        rest = cells.iloc[2 if top[-1].lower() in _STATISTICS else 1 :]
        # With no times below it, the next row may hold heights, which would pass for speeds.
        if len(rest) and not all(looks_numeric(str(cell)) for cell in rest.iloc[0]):
            table.unit, table.cells = top[0], rest.copy()
