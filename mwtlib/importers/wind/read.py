"""Measured wind as a series in m/s, at even steps and with its gaps."""

import os
import re
from datetime import timedelta, timezone
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mwtlib.errors import CaseError
from mwtlib.importers.units import SPEED, stated_unit
from mwtlib.importers.wind.even_steps import at_even_steps, in_one_year
from mwtlib.importers.wind.facts import ASSUMED, Fact, height_of, unit_of, values_with_gaps
from mwtlib.importers.wind.formats import FORMATS
from mwtlib.importers.wind.loose_tables import LooseTable
from mwtlib.importers.wind.reading import HIGHEST_LIKELY_MEAN_MS, Reading
from mwtlib.importers.wind.recognise import ANY_TABLE, open_source
from mwtlib.importers.wind.source import WindFormat, WindSource
from mwtlib.importers.wind.times import times_of
from mwtlib.validation.schema import positive
from mwtlib.validation.settings import argument
from mwtlib.validation.sheets import header_key
from mwtlib.validation.values import is_blank
from mwtlib.wording import listed, quoted, refuse, warn

Speeds: TypeAlias = ArrayLike | pd.DataFrame | str | os.PathLike[str]
FASTEST_MS = 75.0  # a category 5 hurricane; the smallest usual code for a gap is 99
_USUAL_GAP_CODES = (99, 99.9, 99.99, 999)
_FEWEST_TO_JUDGE = 24  # the mean of fewer speeds says little about their unit
_NAME = "speed_ms"


def read_wind(
    source: Speeds,
    *,
    column: str | None = None,
    unit: str | None = None,
    step_minutes: float | None = None,
    height_m: float | None = None,
    quiet: bool = False,
) -> pd.Series:
    """Wind speeds in m/s, oldest first, with one value for each step and NaN in each gap.

    source        a weather service's download (docs/your-own-system.md lists them) or any CSV file,
                  gzipped or not; or a DataFrame, or a series of speeds
    column        that of the speeds, if its header does not tell
    unit          "m/s", "mph", "knots" or "km/h", if the source states none; by default m/s
    step_minutes  from one speed to the next, if the source has no times
    height_m      of the anemometer, if the source states none; `fit_wind` takes it from here
    quiet         do not print what was read and what was assumed

    The index holds the times, or else counts the steps. `.attrs` holds `step_minutes` and
    `height_m`, which are None where unknown. For hourly means, add `.resample("h").mean()`.
    """
    reading = read_with_reasons(source, column, unit, step_minutes, height_m)
    if not quiet:
        reading.show()
    return reading.speeds


def read_with_reasons(
    given: Any,
    column: str | None,
    given_unit: str | None,
    step_minutes: float | None,
    height_m: float | None,
) -> Reading:
    if step_minutes is not None:
        step_minutes = argument(step_minutes, positive("step_minutes"), "read_wind")
    if height_m is not None:
        height_m = argument(height_m, positive("height_m"), "read_wind")
    if given_unit is not None and not (given_unit := stated_unit(typed := given_unit, SPEED)):
        refuse("read_wind", f"the unit {quoted(typed)} is not known", f"Use {listed([*SPEED])}")
    form, source, header = open_source(given, column)
    name = str(getattr(given, "name", None) or header) if source.is_series else header
    unit = unit_of(form, source, header, given_unit)
    height = height_of(form, source, header, height_m)
    values = _values(form, source, header, unit.value)
    if source.northward:
        name = f"{header} and {source.northward}"
        values = np.hypot(values, _values(form, source, source.northward, unit.value))
    speeds, step = _series(form, source, values, step_minutes)
    speeds = speeds.rename(_NAME)
    speeds.attrs = {
        "step_minutes": step.value,
        "height_m": None if height.is_assumed else height.value,
    }
    file = source.table.file
    if source.is_series and unit.is_assumed and name == _NAME:  # questioned then, if need be
        unit = Fact("m/s", f"{ASSUMED} to be as read_wind gave it")
    elif unit.is_assumed:
        _question_the_unit(file, name, speeds)
    chosen = _why_this_column(form, source, column)
    return Reading(file, speeds, _kind(form, source), Fact(name, chosen), unit, height, step)


def _kind(form: WindFormat, source: WindSource) -> Fact:
    if source.is_series:
        return Fact("a series", "stated by its type")
    if form is ANY_TABLE:
        return Fact("any table", f"{ASSUMED}, as it fits no known format")
    return Fact(form.name, "stated by its layout and headers")


def _why_this_column(form: WindFormat, source: WindSource, column: str | None) -> str:
    if source.is_series:
        return "stated, as it has no other"
    if column is not None:
        return "stated by column="
    return f"stated by {form.name}'s format" if form.columns else "stated by its header"


def _question_the_unit(file: str, name: str, speeds: pd.Series) -> None:
    """Warn if something speaks against m/s, which was only assumed."""
    mend = "Pass its unit, such as unit='km/h', or unit='m/s' to confirm"
    # A series keeps its name through a conversion, so the name proves nothing.
    if (named := stated_unit(name, SPEED) or "m/s") != "m/s":
        message = f"the series is named {quoted(name)}, but is read as m/s"
        warn(file, message, f"Pass unit={named!r}, or unit='m/s' to confirm")
        return
    for form in FORMATS:
        if form.headers and form.unit not in (None, "m/s") and header_key(name) in form.columns:
            message = f"{quoted(name)} is read as m/s, but {form.name} gives it in {form.unit}"
            warn(file, message, mend)
            return
    if speeds.count() >= _FEWEST_TO_JUDGE and speeds.mean() > HIGHEST_LIKELY_MEAN_MS:
        message = (
            f"it states no unit, and as m/s its mean is {speeds.mean():.1f}, which is unlikely "
            f"outside a storm. As km/h it would be {speeds.mean() * SPEED['km/h'].size:.1f} m/s"
        )
        warn(file, message, mend)


def _values(form: WindFormat, source: WindSource, header: str, unit: str) -> np.ndarray:
    """A column of speeds, or of one component, in m/s and with NaN for a gap."""
    table = source.table
    values = values_with_gaps(form, table, header)
    if np.isnan(values).all():
        message = f"there are no speeds under {quoted(header)}, only gaps"
        refuse(table.file, message, "Check the column's name, and any quality codes")
    in_tenths = unit == form.unit == "0.1 m/s"
    if in_tenths and np.nansum(values % 1):
        message = f"{form.name} gives whole tenths of a m/s, but these speeds have decimals"
        refuse(table.file, message, "If they were converted, pass their unit=", column=header)
    speeds = values * SPEED[unit].size
    lowest = -FASTEST_MS if source.northward else 0
    impossible = (speeds < lowest) | (speeds > FASTEST_MS)
    # 99 is a possible speed in other units, but not with nothing near it. A known format has its
    # own codes, and in tenths of a m/s, 99 is an ordinary wind.
    near_99 = (values > FASTEST_MS) & (values < 99)
    if not near_99.any() and not in_tenths:
        impossible |= np.isin(values, _USUAL_GAP_CODES)
    if impossible.any():
        codes = listed([f"{code:g}" for code in np.unique(values[impossible])])
        message = f"{impossible.sum():,} value(s) are no wind speed in {unit}: {codes}"
        mend = "If they mark gaps, blank them or make them NaN. If not, name their unit with unit="
        refuse(table.file, message, mend, int(table.cells.index[impossible][0]), header)
    return speeds


def _series(
    form: WindFormat, source: WindSource, speeds: np.ndarray, given_step: float | None
) -> tuple[pd.Series, Fact]:
    """The speeds at even steps, and the step. The source's own step counts before `given_step`."""
    file, series = source.table.file, None
    try:
        if (reports := _by_time(form, source, speeds)) is not None:
            series = at_even_steps(reports, file, form.special_reports)
    except CaseError as error:
        # Only a plain table's columns may have been mistaken for times.
        if given_step is None or form is not ANY_TABLE or source.times is not None:
            raise
        fault = error.problems[0]
        message = f"{fault.message}, so the rows are taken as {given_step:g} minutes apart"
        warn(fault.file, message, fault.mend, fault.row, fault.column)

    if series is not None:
        step = Fact((series.index[1] - series.index[0]).total_seconds() / 60, "stated by its times")
    else:
        rows = source.table.cells.index.to_numpy()  # an empty row is a gap
        series = pd.Series(speeds, rows - rows[0]).reindex(range(rows[-1] - rows[0] + 1))
        if not source.step_minutes:
            basis = "stated by step_minutes=" if given_step else "not stated, as it has no times"
            return series, Fact(given_step, basis)
        step = Fact(source.step_minutes, "stated in the source")

    if given_step and not np.isclose(given_step, step.value, rtol=0.05):
        message = f"step_minutes is {given_step:g}, but its times are {step.value:g} minutes apart"
        if source.times is not None and form is ANY_TABLE:
            refuse(file, message, "Leave step_minutes out, or correct the index")
        warn(file, f"{message}, and they count", "Leave step_minutes out")
    return series, step


def _by_time(form: WindFormat, source: WindSource, speeds: np.ndarray) -> pd.Series | None:
    """The speeds by their times, or None if the source has no times."""
    file, cells, times = source.table.file, source.table.cells, source.times
    if times is None:
        filled = ~np.isnan(speeds)  # a row with no speed and no first cell has no time either
        filled[~filled] = [not is_blank(cell) for cell in cells.iloc[~filled, 0]]
        speeds, times = speeds[filled], times_of(LooseTable(file, cells[filled]))
        if times is None:
            return None
        hours_ahead = form.hours_ahead if source.hours_ahead is None else source.hours_ahead
        if form.zone and (zone := re.search(form.zone, "\n".join(source.table.titles), re.I)):
            hours_ahead = float(zone[1])
        if hours_ahead is not None and isinstance(times, pd.DatetimeIndex):
            times = times.tz_localize(None).tz_localize(timezone(timedelta(hours=hours_ahead)))
    if times.hasnans:
        refuse(file, "a time is missing", "Fill it in", int(cells.index[times.isna()][0]))
    if form.typical_year and isinstance(times, pd.DatetimeIndex):
        times = in_one_year(times)
    return pd.Series(speeds, times)
