"""Wind scenarios: ξ of eq. (35), from a case's table or drawn by its recipe."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from mwtlib.recipe import DefaultCurve, WindRecipe
from mwtlib.reduction import reduce_scenarios
from mwtlib.validation.contents import CaseData
from mwtlib.wording import refuse


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The wind power on offer in each scenario."""

    names: tuple[str, ...]
    probabilities: np.ndarray  # (scenario,)
    microgrids: tuple[str, ...]
    available_kw: np.ndarray  # (scenario, microgrid, period)

    def table(self) -> pd.DataFrame:
        """The scenarios in the columns of wind.csv."""
        scenario, microgrid, period = np.indices(self.available_kw.shape).reshape(3, -1)
        columns = {
            "scenario": np.array(self.names, dtype=object)[scenario],
            "probability": self.probabilities[scenario],
            "microgrid": np.array(self.microgrids, dtype=object)[microgrid],
            "period": period + 1,
            "available_kw": self.available_kw.ravel(),
        }
        return pd.DataFrame(columns)


def wind_scenarios(case: CaseData) -> Scenarios:
    """The case's scenarios. Those drawn by a recipe are named by their sample's number, from 1."""
    microgrids, wind = tuple(case._tables["microgrids"]["microgrid"]), case._recipe
    if wind is None:  # the table is complete, and sorted by scenario, microgrid and period
        table = case._tables["wind"]
        power = table["available_kw"].to_numpy(copy=True).reshape(-1, len(microgrids), case.periods)
        firsts = table.iloc[:: power[0].size]
        weights = firsts["probability"].to_numpy(copy=True)
        return Scenarios(tuple(firsts["scenario"]), weights, microgrids, power)
    if isinstance(wind.curve_kw, DefaultCurve) and wind.calm_share < 1:
        _check_default_curve(wind, case._tables["fleet"])
    kept, probabilities, power = _drawn(wind, len(microgrids), case.periods)
    names = tuple(str(sample + 1) for sample in kept)
    return Scenarios(names, probabilities.copy(), microgrids, power.copy())


def sample_speeds(recipe: WindRecipe, microgrids: int, periods: int) -> np.ndarray:
    """Wind speeds in m/s, as (sample, microgrid, period).

    The random numbers depend on the seed alone, so recipes that differ in their distribution
    meet the same gusts and lulls, and more samples extend fewer.
    """
    shape = recipe.samples, microgrids, periods
    normal = np.random.default_rng(recipe.seed).standard_normal(shape)
    if shared := recipe.correlation:
        region = np.random.default_rng([recipe.seed, 1]).standard_normal(normal[:, :1].shape)
        normal = np.sqrt(shared) * region + np.sqrt(1 - shared) * normal
    memory = recipe.autocorrelation
    for t in range(1, periods):
        normal[..., t] = memory * normal[..., t - 1] + np.sqrt(1 - memory**2) * normal[..., t]
    if recipe.calm_share == 1:
        return np.zeros_like(normal)
    # -log of the chance of a higher speed, given that it blows; negative in the calm share.
    hazard = np.log1p(-recipe.calm_share) - log_ndtr(-normal)
    speeds = recipe.location_ms + recipe.scale_ms * np.maximum(hazard, 0) ** (1 / recipe.shape)
    return np.where(hazard > 0, np.maximum(speeds, 0), 0.0)


def available_power(recipe: WindRecipe, speeds: ArrayLike) -> np.ndarray:
    """ξ in kW at these speeds: the power curve times the multiplier."""
    speeds = np.asarray(speeds, dtype=float)
    return recipe.multiplier * np.interp(speeds, recipe.curve_ms, recipe.curve_kw, left=0, right=0)


@lru_cache(maxsize=8)
def _drawn(
    recipe: WindRecipe, microgrids: int, periods: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    power = available_power(recipe, sample_speeds(recipe, microgrids, periods))
    reduction = reduce_scenarios(power, recipe.keep)
    return reduction.kept, reduction.probabilities, power[reduction.kept]


def _check_default_curve(recipe: WindRecipe, fleet: pd.DataFrame) -> None:
    rated_kw = max(recipe.curve_kw)
    for kw in set(fleet["capacity_kw"][fleet["kind"] == "wind"]):
        if kw not in (0, rated_kw, rated_kw * recipe.multiplier):
            message = f"a turbine has {kw:g} kW, but the default power curve is for {rated_kw:g} kW"
            mend = f"Give the wind recipe its curve, such as curve_kw = [0, {kw:g}, {kw:g}]"
            refuse("case.toml", message, mend)
