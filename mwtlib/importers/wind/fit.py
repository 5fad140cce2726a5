"""A wind recipe from measured speeds and a turbine's power curve."""

import os
import re
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import weibull_min

from mwtlib.errors import CaseError, Problem
from mwtlib.importers.wind.power_curves import clipped, curve_points
from mwtlib.importers.wind.read import Speeds, read_with_reasons
from mwtlib.importers.wind.reading import HIGHEST_LIKELY_MEAN_MS, Reading
from mwtlib.recipe import WindRecipe
from mwtlib.validation.schema import Column, positive
from mwtlib.validation.settings import checked_recipe, checked_value
from mwtlib.wind import sample_speeds
from mwtlib.wording import quoted, refuse, warn

_CALM_MS = 0.01  # finer than any anemometer, so a speed below it stands for 0
_DAY_MINUTES = 24 * 60
_MAST_HEIGHTS_M = range(20, 301)
_FEWEST_SPEEDS = 20
_PAIRS_DRAWN = 50_000
_MOST_MEMORY = 0.999


def fit_wind(
    speeds: Speeds,
    *,
    period_minutes: float,
    step_minutes: float | None = None,
    column: str | None = None,
    unit: str | None = None,
    height_m: float | None = None,
    hub_height_m: float | None = None,
    shear: float = 1 / 7,
    curve: pd.DataFrame | str | os.PathLike[str] | None = None,
    rated_kw: float | None = None,
    cut_out_ms: float | None = None,
    quiet: bool = False,
) -> WindRecipe:
    """Fit a Weibull distribution with a calm share, and its memory, to measured wind.

    speeds          a downloaded record, a CSV file, a DataFrame or a series. `read_wind` reads
                    it, with `step_minutes`, `column` and `unit` for what it does not tell.
    period_minutes  of the case that the recipe is for: its autocorrelation is between periods
    height_m        of the anemometer; by default what the record says, or else 10.
                    Speeds grow as (hub_height_m / height_m) ** shear.
    curve           a DataFrame or CSV file of speed and power, in the units of its headers or
                    else in m/s and kW; without it, the recipe's default curve
    rated_kw        scales a normalised curve, and clips any from above; 0 clips it from below
    cut_out_ms      where the curve ends; without it, at its last row
    quiet           do not print what was read and what was assumed
    """
    problems: list[Problem] = []

    def checked(name: str, value: Any) -> Any:
        return None if value is None else checked_value(value, positive(name), "fit_wind", problems)

    period_minutes = checked_value(period_minutes, positive("period_minutes"), "fit_wind", problems)
    height_m, hub_height_m = checked("height_m", height_m), checked("hub_height_m", hub_height_m)
    rated_kw, cut_out_ms = checked("rated_kw", rated_kw), checked("cut_out_ms", cut_out_ms)
    shear = checked_value(shear, Column("shear", high=1), "fit_wind", problems)
    if problems:
        raise CaseError(*problems)

    reading = read_with_reasons(speeds, column, unit, step_minutes, height_m)
    file, record, step_minutes = reading.file, reading.speeds, reading.step_minutes.value
    if step_minutes is None:
        refuse(file, "it has no dates and times", "Give step_minutes, from one speed to the next")
    if step_minutes >= _DAY_MINUTES:
        message = (
            f"it has one speed every {step_minutes / _DAY_MINUTES:.3g} day(s). Daily and longer "
            "means hide the wind's spread, so the recipe will give too steady a wind and the "
            "wrong power"
        )
        warn(file, message, "Give a record by the hour, or finer")
    height_m = float(reading.height_m.value)
    lift = ((hub_height_m or height_m) / height_m) ** shear
    if reading.height_m.is_assumed and lift > 1:
        _question_the_height(reading, record.mean() * lift)

    values = np.where(record < _CALM_MS, 0.0, record)
    follows = ~np.isnan(values[:-1] + values[1:])
    recipe = _distribution(file, values[~np.isnan(values)])
    memory = _copula_memory(file, recipe, values[:-1][follows], values[1:][follows])
    points = (recipe.curve_ms, recipe.curve_kw) if curve is None else curve_points(curve, rated_kw)
    curve_ms, curve_kw = clipped(points, rated_kw, cut_out_ms)
    fields = asdict(recipe) | {
        "scale_ms": recipe.scale_ms * lift,
        "autocorrelation": memory ** (period_minutes / step_minutes),
        "curve_ms": curve_ms,
        "curve_kw": curve_kw,
    }
    if (fitted := checked_recipe(fields, dict.fromkeys(fields, "fit_wind"), problems)) is None:
        raise CaseError(*problems)
    if not quiet:
        at_hub = f"{record.mean() * lift:.2f} m/s at {hub_height_m or height_m:g} m"
        reading.show(("hub", at_hub, _basis_of_lift(reading, hub_height_m, shear)))
    return fitted


def _basis_of_lift(reading: Reading, hub_height_m: float | None, shear: float) -> str:
    if hub_height_m is None:
        return "assumed to be at the record's height, as hub_height_m is not given"
    basis = "assumed" if reading.height_m.is_assumed else "stated"
    return f"computed from the {basis} height, with a shear of {shear:.3g}"


def _question_the_height(reading: Reading, mean_at_hub: float) -> None:
    """Warn if something speaks against the height, which was only assumed."""
    start = f"it states no height, so its speeds are lifted from {reading.height_m.value:g} m"
    mend = "Pass the anemometer's height as height_m"
    numbers = map(float, re.findall(r"\d+", reading.column.value))
    if any(number in _MAST_HEIGHTS_M for number in numbers):
        message = f"{start}, though the number in {quoted(reading.column.value)} may be one"
        warn(reading.file, message, mend)
    elif mean_at_hub > HIGHEST_LIKELY_MEAN_MS:
        message = f"{start} to a mean of {mean_at_hub:.1f} m/s, which is unlikely outside a storm"
        warn(reading.file, message, mend)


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
