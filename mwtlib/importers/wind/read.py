"""Measured wind as a series in m/s, at even steps and with its gaps."""

import builtins
import os
import re
import sys
from dataclasses import replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mwtlib.importers.units import SPEED, settled, stated_unit
from mwtlib.importers.wind.even_steps import at_even_steps, in_one_year
from mwtlib.importers.wind.facts import height_of, unit_of, values_with_gaps
from mwtlib.importers.wind.formats import WindFormat
from mwtlib.importers.wind.loose_tables import LooseTable
from mwtlib.importers.wind.recognise import open_source
from mwtlib.importers.wind.times import times_of
from mwtlib.validation.schema import positive
from mwtlib.validation.settings import argument
from mwtlib.validation.values import is_blank
from mwtlib.wording import listed, quoted, refuse

Speeds: TypeAlias = ArrayLike | pd.DataFrame | str | os.PathLike[str]
_FASTEST_MS = 75.0  # a category 5 hurricane; the smallest usual code for a gap is 99
_USUAL_GAP_CODES = (99, 99.9, 99.99, 999)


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
    unit          "m/s", "mph", "knots" or "km/h", if the source states none
    step_minutes  from one speed to the next, if the source has no times
    height_m      of the anemometer, if the source states none; `fit_wind` takes it from here
    quiet         do not print what was read

    The index holds the times, or else counts the steps. `.attrs` holds `step_minutes` and
    `height_m`, which are None where unknown. For hourly means, add `.resample("h").mean()`.
    """
    step_minutes = optional_size("step_minutes", step_minutes)
    height_m = optional_size("height_m", height_m)
    if unit is not None and not (unit := stated_unit(typed := unit, SPEED)):
        refuse("read_wind", f"the unit {quoted(typed)} is not known", f"Use {listed([*SPEED])}")
    form, table, header = open_source(source, column)
    file, unit = table.file, unit_of(form, table, header, unit)
    height_m = height_m or getattr(source, "attrs", {}).get("height_m")  # from read_wind
    height_m = settled(file, "height_m", height_of(form, table, header), height_m)
    values = _values(form, table, header, unit)
    if table.northward:
        values = np.hypot(values, _values(form, table, table.northward, unit))
    speeds, step = _series(form, table, values)
    step = settled(file, "step_minutes", step, step_minutes)
    speeds = speeds.rename("speed_ms")
    speeds.attrs = {"step_minutes": step, "height_m": height_m}
    facts = {
        "source": form.name,
        "column": f"{header} and {table.northward}" if table.northward else header,
        "unit": unit,
        "height": f"{height_m:g} m" if height_m else "not stated",
        "step": f"{step:g} minutes" if step else "not stated",
        "gaps": f"{speeds.isna().sum():,} of {len(speeds):,} steps",
        "mean": f"{speeds.mean():.2f} m/s",
    }
    if not quiet:
        show(facts, f"Read from {Path(file).name}:")
    return speeds


def show(facts: dict[str, str], *heading: str) -> None:
    """In a notebook, under the cell. Elsewhere on stderr, to leave a script's output alone."""
    lines = [f"  {name:<7}{value}" for name, value in facts.items()]
    stream = sys.stdout if hasattr(builtins, "__IPYTHON__") else sys.stderr
    print(*heading, *lines, sep="\n", file=stream)


def optional_size(name: str, value: float | None) -> float | None:
    return None if value is None else argument(value, positive(name), "wind record")


def _values(form: WindFormat, table: LooseTable, header: str, unit: str) -> np.ndarray:
    """A column of speeds, or of one component, in m/s and with NaN for a gap."""
    values = values_with_gaps(form, table, header)
    if np.isnan(values).all():
        message = f"there are no speeds under {quoted(header)}, only gaps"
        refuse(table.file, message, "Check the column's name, and any quality codes")
    in_tenths = unit == form.unit == "0.1 m/s"
    if in_tenths and np.nansum(values % 1):
        message = f"{form.name} gives whole tenths of a m/s, but these speeds have decimals"
        refuse(table.file, message, "If they were converted, pass their unit=", column=header)
    speeds = values * SPEED[unit].size
    lowest = -_FASTEST_MS if table.northward else 0
    impossible = (speeds < lowest) | (speeds > _FASTEST_MS)
    # 99 is a possible speed in other units, but not with nothing near it. A known format has its
    # own codes, and in tenths of a m/s, 99 is an ordinary wind.
    near_99 = (values > _FASTEST_MS) & (values < 99)
    if not near_99.any() and not in_tenths:
        impossible |= np.isin(values, _USUAL_GAP_CODES)
    if impossible.any():
        codes = listed([f"{code:g}" for code in np.unique(values[impossible])])
        message = f"{impossible.sum():,} value(s) are no wind speed in {unit}: {codes}"
        mend = "If they mark gaps, blank them or make them NaN. If not, name their unit with unit="
        refuse(table.file, message, mend, int(table.cells.index[impossible][0]), header)
    return speeds


def _series(
    form: WindFormat, table: LooseTable, speeds: np.ndarray
) -> tuple[pd.Series, float | None]:
    """The speeds at even steps, and the step in minutes if the source tells it."""
    if (reports := _by_time(form, table, speeds)) is not None:
        series = at_even_steps(reports, table.file, form.special_reports)
        return series, (series.index[1] - series.index[0]).total_seconds() / 60
    rows = table.cells.index.to_numpy()  # an empty row is a gap
    series = pd.Series(speeds, rows - rows[0]).reindex(range(rows[-1] - rows[0] + 1))
    return series, table.step_minutes


def _by_time(form: WindFormat, table: LooseTable, speeds: np.ndarray) -> pd.Series | None:
    """The speeds by their times, or None if the source has no times."""
    file, cells, times = table.file, table.cells, table.times
    if times is None:
        filled = ~np.isnan(speeds)  # a row with no speed and no first cell has no time either
        filled[~filled] = [not is_blank(cell) for cell in cells.iloc[~filled, 0]]
        speeds, times = speeds[filled], times_of(replace(table, cells=cells[filled]))
        if times is None:
            return None
        hours_ahead = form.hours_ahead if table.hours_ahead is None else table.hours_ahead
        if form.zone and (zone := re.search(form.zone, "\n".join(table.titles), re.I)):
            hours_ahead = float(zone[1])
        if hours_ahead is not None and isinstance(times, pd.DatetimeIndex):
            times = times.tz_localize(None).tz_localize(timezone(timedelta(hours=hours_ahead)))
    if times.hasnans:
        refuse(file, "a time is missing", "Fill it in", int(cells.index[times.isna()][0]))
    if form.typical_year and isinstance(times, pd.DatetimeIndex):
        times = in_one_year(times)
    return pd.Series(speeds, times)
