"""The times of a record, from whichever of its columns tell them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from mwtlib.importers.units import TIME, has, stated_unit, words
from mwtlib.importers.wind.loose_tables import LooseTable
from mwtlib.wording import quoted, refuse

_PARTS = {
    "year": "year|yr|yy|yyyy",
    "month": "month|mo|mon",
    "day": "day|dy|dd",
    "day of the year": "doy|day_of_year",
    "hour": "(hour|hr|hh|hour_ending)(_(utc|[a-z]{2,3}t))?",
    "minute": "minute|min|mn",
    "second": "second|sec|ss",
}
_TIME_WORDS = "time|date|datetime|timestamp|yyyymmdd|valid|datum|zeit|fecha|epoch"
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+\d{1,4}(?!\d)", re.I)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?\(?(?P<zone>z|utc|[a-z]{1,4}[tz])?\)?"
    r" ?(?:(?P<hours_ahead>[+-]\d\d):?(?P<minutes_ahead>\d\d)?(?: [a-z]{3,5})?)?"
)
_TOP_ROWS = 3
_DIGITS_ONLY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}$")
_AS_A_NUMBER = re.compile(r"\d{8,14}[.,]0+|\d[.,]\d+[eE]\+(0[7-9]|1[0-3])")
_IN_THOUSANDS = re.compile(r"\d{1,3}([,. ]\d{3}){2,4}")
_PACKED = re.compile(r"^(\d{8})[:T_ ](\d\d)(\d\d)(?:\d\d)?Z?$")  # as in 20230314:0010
# Hours ahead of UTC. A name counts only where a record changes between zones, as at summer time.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "nst": -3.5, "ndt": -2.5, "ast": -4, "adt": -3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11},
    **{"nzst": 12, "nzdt": 13},
}
# The header of a clock with no colon. Some loggers head it with the name of its zone.
_CLOCK_WORDS = f"time|clock|(uhr)?zeit|hh_?mm(_?ss)?|h(ou)?r_?mi?n(ute)?|^({'|'.join(_ZONES)}|lst)$"
_DATE_FORMS = ["%Y %m %d", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]
_DAY_FORMS = [
    f"{order} {year}"
    for order in ("%d %m", "%m %d", "%d %b", "%b %d", "%d %B", "%B %d")
    for year in ("%Y", "%y")
]
# Numbers that count from a fixed day: Unix time in two units, and a spreadsheet's days.
_EPOCHS = (("s", "1970", 3e8, 4e9), ("ms", "1970", 3e11, 4e12), ("D", "1899-12-30", 2e4, 7e4))


def times_of(table: LooseTable) -> pd.Index | None:
    """The time of each row, or None if the table has none. Elapsed times are timedeltas."""
    cells = table.cells.loc[:, ~table.cells.columns.duplicated()]
    table = replace(table, cells=cells)
    parts = {p: h for p, form in _PARTS.items() for h in cells if re.fullmatch(form, words(h))}
    if not ({"year", "month", "day"} <= set(parts) or {"year", "day of the year"} <= set(parts)):
        return _from_whole_dates(table, parts)
    days = _days_from_parts(table, parts)
    if days.has_duplicates:  # else a clock is the time of something else, such as the day's peak
        clock = _clock(table, parts)
        if clock is not None and parts.get("hour") in (None, clock.name):
            text = days.strftime("%Y-%m-%d ").to_numpy() + clock
            return _from_text(table, str(clock.name), text)
        if "hour" not in parts and (times := _from_whole_dates(table, parts)) is not None:
            return times
    return days + _clock_parts(table, parts)


def _like(table: LooseTable, pattern: str | re.Pattern, headers: Iterable[str]) -> list[str]:
    """Several cells speak for a column, so that one bad time is refused and hides no others."""
    top = table.cells.iloc[:_TOP_ROWS]
    return [h for h in headers if any(re.match(pattern, _plain(cell)) for cell in top[h])]


def _from_whole_dates(table: LooseTable, parts: dict[str, str]) -> pd.Index | None:
    if packed := _like(table, _PACKED, table.cells):
        unpacked = _text(table, packed[0]).str.replace(_PACKED, r"\1 \2:\3", regex=True)
        return _from_text(table, packed[0], unpacked)
    named = [header for header in table.cells if has(header, _TIME_WORDS)]
    dated = _like(table, _DATE, [*named, *table.cells]) + _like(table, _DIGITS_ONLY, named)
    if not dated:
        counted = _from_numbers(table, [*named, *parts.values()])
        return _from_clock_alone(table, parts) if counted is None else counted
    text = _text(table, dated[0])
    if text.str.contains(r"\d:\d\d").any() and not text.str.endswith(" 00:00:00").all():
        return _from_text(table, dated[0], text)
    days = text.str.removesuffix(" 00:00:00")
    if (clock := _clock(table, parts, in_digits=not days.is_unique)) is not None:
        return _from_text(table, dated[0], days + " " + clock)
    return _from_text(table, dated[0], days) + _clock_parts(table, parts)


def _from_clock_alone(table: LooseTable, parts: dict[str, str]) -> pd.TimedeltaIndex | None:
    """With no dates, each row is taken to be within half a day of the row before it."""
    if (clock := _clock(table, parts, in_digits=False)) is None:
        return None
    times = _from_text(table, str(clock.name), "2000-01-01 " + clock)
    seconds = (times - times[0].normalize()).total_seconds()
    return pd.to_timedelta(np.unwrap(seconds, period=24 * 3600), unit="s")


def _clock(table: LooseTable, parts: dict[str, str], in_digits: bool = True) -> pd.Series | None:
    """A column of times of day, like 13:50, which may be written in digits alone: 1350."""
    if clocks := _like(table, f"(?i){_CLOCK}$", table.cells):
        return _text(table, clocks[0])
    named = [h for h in table.cells if has(h, _CLOCK_WORDS) and not has(h, "s|secs?|seconds")]
    for header in ([parts["hour"]] if "hour" in parts else named) if in_digits else []:
        digits = _text(table, header).str.replace(r"(?i)[.,]0$| ?(utc|z)$", "", regex=True)
        # Most of the cells must be long, or one wrong hour would turn all hours into minutes.
        if digits.str.fullmatch(r"\d{3,6}").mean() > 0.5:
            width = 6 if digits.str.len().median() > 4 else 4  # with seconds, or without
            padded = digits.str.zfill(width).mask(digits == "", "?")
            return padded.str.replace(r"(\d\d)(?=\d)", r"\1:", regex=True)
    return None


def _text(table: LooseTable, header: str) -> pd.Series:
    return table.cells[header].map(_plain)


def _plain(cell: object) -> str:
    """With plain blanks and digits, and 2023031400 as it was before it passed for a number."""
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    if _AS_A_NUMBER.fullmatch(text):
        return f"{float(text.replace(',', '.')):.0f}"
    return re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text) else text


def _no_time(table: LooseTable, header: str, bad: np.ndarray, shown: pd.Series) -> NoReturn:
    row, mend = shown.index[bad][0], "Write every time like 2024-01-31 13:00"
    refuse(table.file, f"{quoted(shown[row])} is no time", mend, int(row), header)


def _clock_parts(table: LooseTable, parts: dict[str, str]) -> pd.TimedeltaIndex:
    seconds = np.zeros(len(table.cells))
    for part, size, most in (("hour", 3600, 24), ("minute", 60, 60), ("second", 1, 60)):
        if header := parts.get(part):
            if (bad := (values := table.numbers(header, low=0)) > most).any():
                _no_time(table, header, bad, table.cells[header])
            seconds += size * values
    return pd.to_timedelta(seconds, unit="s")


def _days_from_parts(table: LooseTable, parts: dict[str, str]) -> pd.DatetimeIndex:
    """From the year with the month and day, or else with the day of the year."""
    year = table.numbers(parts["year"]).astype(int)
    year = year + np.select([year < 50, year < 100], [2000, 1900])
    text = pd.Series(year, table.cells.index).astype(str)
    if "month" in parts and "day" in parts:
        month, day = (table.numbers(parts[p]).astype(int).astype(str) for p in ("month", "day"))
        return _dates(table, parts["day"], text + "-" + month + "-" + day)
    header = parts["day of the year"]
    if (bad := (days := table.numbers(header, low=1)) >= 367).any():
        _no_time(table, header, bad, table.cells[header])
    return _dates(table, parts["year"], text + "-1-1") + pd.to_timedelta(days - 1, unit="D")


def _from_numbers(table: LooseTable, headers: list[str]) -> pd.Index | None:
    for header in headers:
        values = pd.to_numeric(_text(table, header).str.replace(",", "."), errors="coerce")
        unit = stated_unit(header, TIME)
        for step, origin, low, high in _EPOCHS:
            if values.between(low, high).all() and (step != "D" or not unit):
                elapsed = pd.to_timedelta(values.to_numpy(float), unit=step).round("s")
                return pd.Timestamp(origin) + elapsed
        if unit and values.is_monotonic_increasing:  # else it is the hour of the day, or the like
            minutes = values.to_numpy(float) * TIME[unit].size
            if np.abs(minutes).max() < 1e7 and values.nunique() > len(values) / 2:
                return pd.to_timedelta(minutes, unit="min").round("ms")
    return None


def _from_text(table: LooseTable, header: str, text: pd.Series) -> pd.DatetimeIndex:
    """Times with an offset come out in UTC. 24:00 is the end of its day."""
    found = text.str.lower().str.extract(f"^(?P<date>.{{0,40}}?)(?:[ t,]+{_CLOCK})?$")
    numbers = found.drop(columns=["date", "half", "zone"]).astype(float).fillna(0)
    hour, minute, second = numbers["hour"], numbers["minute"], numbers["second"]
    if (bad := found["date"].isna() | (hour > 24) | (minute > 59) | (second > 60)).any():
        _no_time(table, header, bad.to_numpy(), text)
    hour = hour.where(found["half"].isna(), hour % 12 + 12 * (found["half"] == "pm"))
    ahead = numbers["hours_ahead"]
    ahead = ahead + np.copysign(numbers["minutes_ahead"], ahead) / 60
    in_utc = found["hours_ahead"].notna().any()
    if not in_utc and found["zone"].nunique() > 1:
        ahead, in_utc = found["zone"].map(_ZONES), True
        if (no_zone := found["zone"].isna()).any():
            _no_time(table, header, no_zone.to_numpy(), text)
        if (unknown := ahead.isna()).any():
            row = text.index[unknown][0]
            message = f"its times change their zone, and that of {quoted(text[row])} is not known"
            refuse(table.file, message, "Write it as an offset, like +02:00", int(row), header)
    seconds = 3600 * (hour - ahead) + 60 * minute + second
    times = _dates(table, header, found["date"]) + pd.to_timedelta(seconds.to_numpy(), unit="s")
    return times.tz_localize("UTC") if in_utc else times


def _dates(table: LooseTable, header: str, text: pd.Series) -> pd.DatetimeIndex:
    """One form must fit all the dates. Day and month must not be able to swap."""
    codes, distinct = pd.factorize(text)
    plain = pd.Index([re.sub(r"[-/., ]+", " ", date).strip() for date in distinct])
    tried = {f: pd.to_datetime(plain, format=f, errors="coerce") for f in _DATE_FORMS + _DAY_FORMS}
    bad = {f: ~np.asarray((d.year > 1800) & (d.year < 2200)) for f, d in tried.items()}
    form = min(tried, key=lambda form: bad[form].sum())
    if bad[form].any():
        _no_time(table, header, bad[form][codes], text)
    other = form.replace("%d %m", "%m %d")
    if form in _DAY_FORMS and not bad[other].any() and not tried[form].equals(tried[other]):
        if has(header, "mm_dd"):
            form = other
        elif not has(header, "dd_mm") and "." not in distinct[0]:
            message = "day and month could be either way round"
            mend = "Put dd/mm or mm/dd into the header, or write dates like 2024-01-31"
            refuse(table.file, message, mend, column=header)
    return tried[form][codes]
