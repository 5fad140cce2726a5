"""A turbine's power curve in m/s and kW, from a table in whatever units it states."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mwtlib.importers.units import POWER, SPEED, has, stated_unit
from mwtlib.importers.wind.loose_tables import LooseTable, read_loose
from mwtlib.io.text import read_text
from mwtlib.validation import limits
from mwtlib.wording import refuse

_HEADERS = (
    "Head its columns like Wind Speed [m/s] and Power [kW], or Power [p.u.] for shares of rated_kw"
)


def curve_points(curve: Any, rated_kw: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The speeds, rising, and the power at each."""
    table = _table(curve)
    speed_header = _column(table, _speed_unit, "speeds")
    power_header = _column(table, _power_unit, "power")
    kw_per_unit = {name: unit.size for name, unit in POWER.items()}
    if rated_kw:
        kw_per_unit |= {"share": rated_kw, "percent": rated_kw / 100}
    if (unit := _power_unit(power_header)) not in kw_per_unit:
        refuse(table.file, "the curve is normalised", "Give the turbine's size as rated_kw")
    speeds = table.numbers(speed_header, low=0) * SPEED[_speed_unit(speed_header)].size
    power = table.numbers(power_header) * kw_per_unit[unit]
    if len(speeds) < 2 or power.max() <= 0:
        refuse(table.file, "it needs two rows or more, and some power", "Check its columns")
    if (twice := pd.Index(speeds).duplicated()).any():
        row = int(table.cells.index[twice][0])
        refuse(table.file, "this speed is listed twice", "Keep one row", row)
    if rated_kw and not 0.5 <= power.max() / rated_kw <= 10:
        message = f"it tops out at {power.max():,g} kW, but rated_kw is {rated_kw:,g}"
        refuse(table.file, message, "Leave rated_kw out, or correct the curve")
    order = np.argsort(speeds)
    return speeds[order], power[order]


def _table(curve: Any) -> LooseTable:
    if isinstance(curve, pd.DataFrame):
        return LooseTable.of_frame("power curve", curve)
    if not isinstance(curve, str | os.PathLike):
        refuse("power curve", f"a {type(curve).__name__} is no table", "Pass a DataFrame or a path")
    table = read_loose(read_text(curve, limits.TABLE_BYTES), str(curve), _speed_unit)
    return table or refuse(str(curve), "no header states a unit of the speeds", _HEADERS)


def _column(table: LooseTable, unit_of: Callable[[str], str], what: str) -> str:
    """The first whose header states such a unit."""
    if table.cells.columns.has_duplicates:
        refuse(table.file, "several columns have one name", "Rename them")
    header = next(filter(unit_of, table.cells), None)
    return header or refuse(table.file, f"no header states a unit of the {what}", _HEADERS)


def _speed_unit(header: str) -> str:
    return "" if has(header, "rotor|tip") else stated_unit(header, SPEED) or ""


def _power_unit(header: str) -> str:
    if unit := stated_unit(header, POWER):
        return unit
    if has(header, "cp|ct|coeff[a-z]*|thrust") or not has(header, "power|output"):
        return ""
    if "%" in header or has(header, "percent|pct"):
        return "percent"
    return "share" if has(header, "p_?u|normali[sz]ed|fraction|relative|per_unit") else ""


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
