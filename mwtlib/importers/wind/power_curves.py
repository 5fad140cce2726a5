"""A turbine's power curve in m/s and kW, from a table in whatever units it states."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.importers.units import POWER, SPEED, has, is_speed, stated_unit, written_unit
from mwtlib.importers.wind.loose_tables import LooseTable, read_loose
from mwtlib.importers.wind.read import FASTEST_MS
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import quoted, refuse, warn

_LARGEST_TURBINE_KW = 30_000
_PERCENT, _SHARE = "percent|pct", "p_?u|normali[sz]ed|fraction|relative|per_unit"
_HEADERS = "Head its columns Wind Speed [m/s] and Power [kW], or with their other units"


def curve_points(curve: Any, rated_kw: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The speeds, rising, and the power at each."""
    table = _table(curve)
    speed_header, power_header = _headers(table)
    for header, units in ((speed_header, SPEED), (power_header, POWER)):
        unit = written_unit(header, units)
        if unit and unit not in units and not has(header, f"{_PERCENT}|{_SHARE}"):
            refuse(table.file, f"the unit {quoted(unit)} is not known", _HEADERS, column=header)
    speeds = table.numbers(speed_header, low=0)
    speeds = speeds * SPEED[stated_unit(speed_header, SPEED) or "m/s"].size
    order = np.argsort(speeds, kind="stable")
    speeds, power = speeds[order], table.numbers(power_header)[order]
    if len(speeds) < 2 or power.max() <= 0:
        refuse(table.file, "it needs two rows or more, and some power", "Check its columns")
    power = power * _kw_per_unit(table.file, power_header, power.max(), rated_kw)
    for wrong, message, mend in (
        (np.r_[False, np.diff(speeds) == 0], "this speed is listed twice", "Keep one row"),
        (speeds > FASTEST_MS, "this is no speed in m/s", "Put m/s first, then kW"),
        (power > _LARGEST_TURBINE_KW, "no turbine gives so many kW", "For watts, write Power [W]"),
    ):
        if wrong.any():
            refuse(table.file, message, mend, int(table.cells.index[order][wrong][0]))
    if rated_kw and not 0.5 <= power.max() / rated_kw <= 10:
        message = f"it tops out at {power.max():,g} kW, but rated_kw is {rated_kw:,g}"
        warn(table.file, f"{message}, which only clips it", _HEADERS)
    return speeds, power


def _table(curve: Any) -> LooseTable:
    if isinstance(curve, pd.DataFrame):
        return LooseTable.of_frame("power curve", curve)
    if not isinstance(curve, str | os.PathLike):
        refuse("power curve", f"a {type(curve).__name__} is no table", "Pass a DataFrame or a path")
    table = read_loose(read_text(curve, limits.TABLE_BYTES), str(curve), _is_speed)
    return table or refuse(str(curve), "no header names a wind speed", _HEADERS)


def _is_speed(header: str) -> bool:
    return not has(header, "rotor|rpm|tip") and bool(is_speed(header) or stated_unit(header, SPEED))


def _headers(table: LooseTable) -> tuple[str, str]:
    """By their names, and failing that the first two."""
    headers = list(table.cells)
    if len(headers) < 2 or table.cells.columns.has_duplicates:
        refuse(table.file, "it needs two columns, each with a name of its own", _HEADERS)
    speed = next(filter(_is_speed, headers), None)
    others = [header for header in headers if header != speed]
    named = [h for h in others if stated_unit(h, POWER)]
    named += [h for h in others if has(h, "power|output") and not has(h, "coeff[a-z]*|cp")]
    speed = speed or next(header for header in headers if header not in named[:1])
    power = next(header for header in (*named, *others) if header != speed)
    if has(power, "cp|ct|coeff[a-z]*|thrust"):
        refuse(table.file, "this column is no power", _HEADERS, column=power)
    return speed, power


def _kw_per_unit(file: str, header: str, top: float, rated_kw: float | None) -> float:
    if unit := stated_unit(header, POWER):
        return POWER[unit].size
    percent = "%" in header or has(header, _PERCENT)
    if percent or has(header, _SHARE):
        if rated_kw is None:
            refuse(file, "the curve is normalised", "Give the turbine's size as rated_kw")
        return rated_kw / (100 if percent else 1)
    if 0.9 <= top <= 1.2 and (rated_kw is None or rated_kw > 2):
        message = f"it tops out at {top:g} and names no unit, so it looks normalised. It is read "
        message += "as shares of rated_kw" if rated_kw else "as kW"
        warn(file, message, "Head the column Power [kW], or Power [p.u.] with rated_kw")
        return rated_kw or 1.0
    return 1.0


def clipped(
    points: tuple[Any, Any], rated_kw: float | None, cut_out_ms: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Measured curves show standby consumption, and often more than the rating."""
    speeds, power = map(np.asarray, points)
    top = math.inf if rated_kw is None else rated_kw
    knots = speeds
    for level in (0, top):  # a corner where the curve crosses each, or the slope would change
        at = np.flatnonzero(np.sign(power[:-1] - level) * np.sign(power[1:] - level) < 0)
        share = (level - power[at]) / (power[at + 1] - power[at])
        knots = np.union1d(knots, speeds[at] + share * (speeds[at + 1] - speeds[at]))
    if cut_out_ms is not None:
        knots = np.r_[knots[knots < cut_out_ms], cut_out_ms]
    return knots, np.interp(knots, speeds, power).round(9).clip(0, top)
