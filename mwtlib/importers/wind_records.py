"""A wind recipe from measured speeds and a turbine's power curve."""

import math
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.stats import weibull_min

from mwtlib.errors import CaseError, Problem
from mwtlib.io.csv_tables import read_table
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits
from mwtlib.validation.schema import Column, Table, positive, signed
from mwtlib.validation.settings import checked_recipe, checked_value
from mwtlib.validation.sheets import Sheet, header_key, sheet_from_frame, typed_sheet
from mwtlib.validation.wording import listed, refuse
from mwtlib.wind import sample_speeds

_CALM_MS = 0.01  # finer than any anemometer, so a speed below it stands for 0
_FASTEST_MS = 75.0  # a category 5 hurricane; the smallest usual code for a gap is 99
_LARGEST_TURBINE_KW = 30_000
_GAPS = frozenset({"nan", "na", "n/a", "#n/a", "null"})
_FEWEST_SPEEDS = 20
_PAIRS_DRAWN = 50_000
_MOST_MEMORY = 0.999
_CURVE = Table("power curve", (Column("wind_speed_m_s"), signed("power_kw")), 1000)


def fit_wind(
    speeds: ArrayLike | pd.DataFrame | str | os.PathLike[str],
    *,
    step_minutes: float,
    period_minutes: float,
    column: str | None = None,
    height_m: float = 10.0,
    hub_height_m: float | None = None,
    shear: float = 1 / 7,
    curve: pd.DataFrame | str | os.PathLike[str] | None = None,
    rated_kw: float | None = None,
    cut_out_ms: float | None = None,
) -> WindRecipe:
    """Fit a Weibull distribution with a calm share, and its memory, to measured wind.

    speeds          in m/s and in order of time: a series, or `column` of a DataFrame or CSV file.
                    NaN or a blank is a gap, and so is a jump in a DatetimeIndex.
    step_minutes    from one speed to the next
    period_minutes  of the case that the recipe is for: its autocorrelation is between periods
    height_m        of the anemometer; speeds grow as (hub_height_m / height_m) ** shear
    curve           a DataFrame whose first columns are m/s and kW, or a CSV file with the columns
                    `Wind Speed [m/s]` and `Power [kW]`; without it, the recipe's default curve
    rated_kw        clips the curve from above; it is always clipped at 0 from below
    cut_out_ms      where the curve ends; without it, at its last row
    """
    numbers = {
        "step_minutes": step_minutes,
        "period_minutes": period_minutes,
        "height_m": height_m,
        "hub_height_m": hub_height_m,
        "rated_kw": rated_kw,
        "cut_out_ms": cut_out_ms,
    }
    problems: list[Problem] = []
    given = {
        name: checked_value(value, positive(name), "fit_wind", problems)
        for name, value in numbers.items()
        if value is not None or name.endswith("minutes") or name == "height_m"
    }
    shear = checked_value(shear, Column("shear", high=1), "fit_wind", problems)
    if problems:
        raise CaseError(*problems)

    file, values, follows = _record(speeds, column, given["step_minutes"])
    recipe = _distribution(file, values[~np.isnan(values)])
    memory = _copula_memory(file, recipe, values[:-1][follows], values[1:][follows])
    growth = (given.get("hub_height_m", given["height_m"]) / given["height_m"]) ** shear
    points = (recipe.curve_ms, recipe.curve_kw) if curve is None else _curve_points(curve)
    curve_ms, curve_kw = _clipped(points, given.get("rated_kw"), given.get("cut_out_ms"))
    fields = asdict(recipe) | {
        "scale_ms": recipe.scale_ms * growth,
        "autocorrelation": memory ** (given["period_minutes"] / given["step_minutes"]),
        "curve_ms": curve_ms,
        "curve_kw": curve_kw,
    }
    if (fitted := checked_recipe(fields, dict.fromkeys(fields, "fit_wind"), problems)) is None:
        raise CaseError(*problems)
    return fitted


def _sheet(table: Table, source: Any) -> Sheet:
    """The checked rows of a CSV file or a DataFrame, in their own order."""
    problems: list[Problem] = []
    if isinstance(source, str | os.PathLike):
        sheet = read_table(table, Path(source), str(source), problems)
    else:
        sheet = sheet_from_frame(table, source, problems)
    if problems or sheet is None:
        raise CaseError(
            *(replace(p, file=table.name) if p.file == table.file else p for p in problems)
        )
    return replace(
        sheet.taken(np.argsort(sheet.rows)), file=sheet.file.replace(table.file, table.name)
    )


def _speeds(source: Any, name: str) -> Sheet:
    """Read as text first, since a case's tables take no word for a missing number."""
    words = _sheet(Table("wind record", (Column(name, "text", ""),), limits.WIND_VALUES), source)
    cells = np.array(["" if word.lower() in _GAPS else word for word in words[name]], dtype=object)
    table = Table("wind record", (signed(name, math.nan),), limits.WIND_VALUES)
    problems: list[Problem] = []
    sheet = typed_sheet(table, words.file, 1, words.rows, [(name, cells)], ",", problems)
    if problems or sheet is None:
        raise CaseError(*problems)
    return sheet.taken(np.argsort(sheet.rows))


def _record(source: Any, column: str | None, step: float) -> tuple[str, np.ndarray, np.ndarray]:
    """The record's name, its speeds, and whether each is followed by the next one step later."""
    times = getattr(source, "index", None)
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        if column is None:
            refuse("fit_wind", "a table has many columns", "Name that of the speeds with column=")
        if isinstance(source, pd.DataFrame) and column in source:
            source = source[[column]]
    else:
        cells = np.asarray(source, dtype=object)
        if cells.ndim != 1:
            refuse("fit_wind", "the speeds are not one series", "Give one speed for each step")
        column, source = "speed", pd.DataFrame({"speed": cells}).infer_objects()
    sheet = _speeds(source, name := header_key(column))
    if not np.isfinite(values := sheet[name]).any():
        refuse(sheet.file, f"there are no speeds under {column!r}", "Check the column's name")

    impossible = (values < 0) | (values > _FASTEST_MS)
    if impossible.any():
        codes = listed([f"{code:g}" for code in np.unique(values[impossible])])
        message = f"{impossible.sum():,} value(s) are no wind speed in m/s: {codes}"
        mend = "If they mark gaps, blank them or make them NaN. If not, convert the record to m/s"
        raise CaseError(sheet.problem(int(impossible.argmax()), column, message, mend))
    if isinstance(times, pd.DatetimeIndex):
        follows = (times[1:] - times[:-1]).total_seconds().to_numpy() / 60
        follows = np.isclose(follows, step, rtol=0.05)
        if follows.sum() < len(follows) / 2:
            message = f"most of its times are not {step:g} minutes after the one before"
            refuse(sheet.file, message, "Sort it by time, and check step_minutes")
    else:
        follows = np.diff(sheet.rows) == 1  # an empty row is a gap
    values = np.where(values < _CALM_MS, 0.0, values)
    return sheet.file, values, follows & ~np.isnan(values[:-1] + values[1:])


def _distribution(file: str, values: np.ndarray) -> WindRecipe:
    """Calms stay out of the fit: near 0 the likelihood would drag the shape down."""
    blowing = values[values > 0]
    if len(blowing) < _FEWEST_SPEEDS or blowing.std() < 0.01 * blowing.mean():
        message = f"its {len(blowing):,} speeds above 0 are too few, or too alike, to fit"
        refuse(file, message, f"Give at least {_FEWEST_SPEEDS} measured speeds, better a year")
    shape, _, scale = weibull_min.fit(blowing, floc=0)
    calm_share = 1 - len(blowing) / len(values)
    return WindRecipe(shape=float(shape), scale_ms=float(scale), calm_share=calm_share)


def _copula_memory(file: str, recipe: WindRecipe, before: np.ndarray, after: np.ndarray) -> float:
    """The copula's correlation at which drawn speeds correlate as the measured ones do.

    Calms and rounding tie many speeds, so the correlation of their normal scores would be low.
    """
    if len(before) < _FEWEST_SPEEDS - 1 or not before.std() * after.std() > 0:
        message = "too few of its speeds follow one another to tell the autocorrelation"
        refuse(file, message, "Remove the gaps between them, and check step_minutes")
    measured = np.corrcoef(before, after)[0, 1]

    def excess(memory: float) -> float:
        drawn = sample_speeds(replace(recipe, autocorrelation=memory, samples=_PAIRS_DRAWN), 1, 2)
        return np.corrcoef(drawn[:, 0].T)[0, 1] - measured

    if not excess(0) < 0:
        return 0.0
    return brentq(excess, 0, _MOST_MEMORY, xtol=1e-4) if excess(_MOST_MEMORY) > 0 else _MOST_MEMORY


def _curve_points(curve: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(curve, pd.DataFrame):
        if curve.shape[1] < 2:
            refuse(_CURVE.name, "it needs two columns", "Give speeds in m/s, then power in kW")
        curve = curve.iloc[:, :2].set_axis(_CURVE.names, axis="columns").reset_index(drop=True)
    sheet = _sheet(_CURVE, curve)
    sheet = sheet.taken(np.argsort(sheet["wind_speed_m_s"], kind="stable"))
    speeds, power = sheet["wind_speed_m_s"], sheet["power_kw"]
    if len(speeds) < 2 or power.max() <= 0:
        refuse(sheet.file, "it needs two rows or more, and some power", "Check its columns")
    for wrong, message, mend in (
        (np.r_[False, np.diff(speeds) == 0], "this speed is listed twice", "Keep one row"),
        (speeds > _FASTEST_MS, "this is no speed in m/s", "Put m/s first, then kW"),
        (power > _LARGEST_TURBINE_KW, "no turbine gives so many kW", "Divide watts by 1000"),
    ):
        if wrong.any():
            raise CaseError(sheet.problem(int(wrong.argmax()), None, message, mend))
    return speeds, power


def _clipped(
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
