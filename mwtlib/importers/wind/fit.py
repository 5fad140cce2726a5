"""A wind recipe from measured speeds and a turbine's power curve."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import weibull_min

from mwtlib.importers.wind.power_curves import clipped, curve_points
from mwtlib.importers.wind.read import Speeds, optional_size, read_wind, show
from mwtlib.importers.wind.recognise import IN_MEMORY
from mwtlib.recipe import WindRecipe
from mwtlib.validation.schema import Column, positive
from mwtlib.validation.settings import argument
from mwtlib.wind import sample_speeds
from mwtlib.wording import refuse

_CALM_MS = 0.01  # finer than any anemometer, so a speed below it stands for 0
_DAY_MINUTES = 24 * 60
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
    height_m        of the anemometer, if the record does not tell
    hub_height_m    speeds grow as (hub_height_m / height_m) ** shear; without it they stay
    curve           a DataFrame or CSV file of speed and power, with their units in its headers;
                    without it, the recipe's default curve
    rated_kw        scales a normalised curve, and clips any from above; 0 clips it from below
    cut_out_ms      where the curve ends; without it, at its last row
    quiet           do not print what was read
    """
    period_minutes = argument(period_minutes, positive("period_minutes"), "fit_wind")
    shear = argument(shear, Column("shear", high=1), "fit_wind")
    hub_height_m = optional_size("hub_height_m", hub_height_m)
    rated_kw = optional_size("rated_kw", rated_kw)
    cut_out_ms = optional_size("cut_out_ms", cut_out_ms)

    measured = read_wind(
        speeds, column=column, unit=unit, step_minutes=step_minutes, height_m=height_m, quiet=quiet
    )
    file = str(speeds) if isinstance(speeds, str | os.PathLike) else IN_MEMORY
    step_minutes, height_m = measured.attrs["step_minutes"], measured.attrs["height_m"]
    if step_minutes is None:
        refuse(file, "it has no dates and times", "Give step_minutes, from one speed to the next")
    if step_minutes >= _DAY_MINUTES:
        message = "its speeds are a day or more apart, and daily means hide the wind's spread"
        refuse(file, message, "Give a record by the hour, or finer")
    if hub_height_m and not height_m:
        message = "it states no height, so its speeds cannot be raised to the hub"
        refuse(file, message, "Pass height_m, which at a weather station is usually 10")
    lift = (hub_height_m / height_m) ** shear if hub_height_m and height_m else 1.0

    values = np.where(measured < _CALM_MS, 0.0, measured)
    follows = ~np.isnan(values[:-1] + values[1:])
    recipe = _distribution(file, values[~np.isnan(values)])
    memory = _copula_memory(file, recipe, values[:-1][follows], values[1:][follows])
    memory **= period_minutes / step_minutes
    recipe = replace(recipe, scale_ms=recipe.scale_ms * lift, autocorrelation=memory)
    if curve is not None or rated_kw or cut_out_ms:  # else a case can tell that none was stated
        recipe = _with_curve(recipe, curve, rated_kw, cut_out_ms)
    if not quiet:
        place = f"{hub_height_m:g} m" if hub_height_m else "the record's height: no hub_height_m"
        show({"hub": f"{measured.mean() * lift:.2f} m/s at {place}"})
    return recipe


def _with_curve(
    recipe: WindRecipe, curve: Any, rated_kw: float | None, cut_out_ms: float | None
) -> WindRecipe:
    if curve is None and rated_kw and rated_kw > (top := max(recipe.curve_kw)):
        message = f"rated_kw is {rated_kw:,g}, but the default curve ends at {top:g} kW"
        refuse("fit_wind", message, "Pass your turbine's power curve as curve=")
    points = (recipe.curve_ms, recipe.curve_kw) if curve is None else curve_points(curve, rated_kw)
    speeds, power = clipped(points, rated_kw, cut_out_ms)
    return replace(recipe, curve_ms=tuple(speeds.tolist()), curve_kw=tuple(power.tolist()))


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
