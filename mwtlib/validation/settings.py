"""The settings of case.toml: their defaults, ranges and checks."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mwtlib.errors import Problem
from mwtlib.recipe import DefaultCurve, WindRecipe
from mwtlib.validation import limits
from mwtlib.validation.schema import Column, positive
from mwtlib.validation.values import BadValue, to_value
from mwtlib.wording import quoted, refuse, suggestion

FILE = "case.toml"
_FASTEST_MS = 1000

GENERAL = (
    Column("name", "text", "case"),
    Column("periods", "integer", low=1, high=limits.PERIODS),
    Column("period_minutes", low=0.001, high=1e6),
    Column("setup_minutes", default=0.0),
)
MODEL = (
    Column("wind_limit", "choice", "site", choices=("site", "microgrid", "turbine")),
    Column("reactive_shedding", "choice", "free", choices=("free", "proportional")),
)
RECIPE = (
    Column("shape", low=0.1, high=1000),
    positive("scale_ms", high=_FASTEST_MS),
    Column("location_ms", low=-_FASTEST_MS, high=_FASTEST_MS),
    Column("calm_share", high=1),
    Column("autocorrelation", low=-1, high=1),
    Column("correlation", high=1),
    Column("curve_ms", high=_FASTEST_MS),
    Column("curve_kw"),
    Column("multiplier", high=1e6),
    Column("samples", "integer", low=1, high=limits.SCENARIOS),
    Column("keep", "integer", low=1, high=limits.SCENARIOS),
    Column("seed", "integer", high=2**53 - 1),
)
NAMES = [column.name for column in GENERAL + MODEL]
RECIPE_NAMES = [column.name for column in RECIPE]


def unknown_key(file: str, key: str, known: Sequence[str]) -> Problem:
    mend = suggestion(key, known, f"remove it. The keys are: {', '.join(known)}")
    return Problem(file, f"the key {quoted(key)} is not known", mend)


def checked_settings(
    given: Mapping[str, Any],
    files: Mapping[str, str],  # where each key was read
    problems: list[Problem],
    columns: Sequence[Column] = GENERAL + MODEL,
) -> dict[str, Any]:
    """Every setting, typed; None where it is bad."""
    values = dict.fromkeys(column.name for column in columns)
    for column in columns:
        try:
            values[column.name] = _typed(given.get(column.name), column)
        except BadValue as bad:
            message = f"{column.name}: {bad.message}"
            problems.append(Problem(files.get(column.name, FILE), message, bad.mend))
    return values


def checked_recipe(
    given: Mapping[str, Any], files: Mapping[str, str], problems: list[Problem]
) -> WindRecipe | None:
    before = len(problems)
    values = checked_settings({**vars(WindRecipe), **given}, files, problems, RECIPE)

    def fault(key: str, message: str, mend: str) -> None:
        problems.append(Problem(files.get(key, FILE), f"{key}: {message}", mend))

    speeds, powers, samples, keep = (values[k] for k in ("curve_ms", "curve_kw", "samples", "keep"))
    if speeds and any(slower >= faster for slower, faster in pairwise(speeds)):
        fault("curve_ms", "the speeds do not rise", "List each speed once, slowest first")
    if speeds and powers and len(speeds) != len(powers):
        fault("curve_kw", f"{len(powers)} powers for {len(speeds)} speeds", "Give one for each")
    if samples and keep and keep > samples:
        fault("keep", f"{keep} is more than the {samples} samples", "Lower keep, or raise samples")
    if samples and keep and samples > max(keep, limits.SAMPLES_TO_REDUCE):
        message = f"{samples:,} is above the limit of {limits.SAMPLES_TO_REDUCE:,} to reduce"
        fault("samples", message, "Draw fewer, or keep them all")
    return WindRecipe(**values) if len(problems) == before else None


def check_new_distribution(given: Mapping[str, Any], old: Mapping[str, Any], file: str) -> None:
    """A shift or a calm share belongs to the distribution that it was fitted with."""
    for key in ("location_ms", "calm_share"):
        if old.get(key) and key not in given:
            message = f"this is a new distribution, but the old one's {key} would be added to it"
            refuse(file, message, f"Give {key} = 0, or {key} = {old[key]} to keep it")


def argument(value: Any, column: Column, function: str) -> Any:
    """A function's argument, checked and typed as a setting is."""
    try:
        return _typed(value, column)
    except BadValue as bad:
        refuse(function, f"{column.name}: {bad.message}", bad.mend)


def _typed(value: Any, column: Column) -> Any:
    if column.name not in ("curve_ms", "curve_kw"):
        is_nan = isinstance(value, float) and np.isnan(value)  # a blank in a frame, but not here
        typed = to_value("nan" if is_nan else value, column)
        return int(typed) if column.kind == "integer" else typed
    if isinstance(value, DefaultCurve):
        return value
    points = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(points, list | tuple) or not 2 <= len(points) <= limits.CURVE_POINTS:
        message = f"this is not a list of 2 to {limits.CURVE_POINTS:,} numbers"
        raise BadValue(message, "Write it like [4, 11.3, 25]")
    return tuple(to_value(point, column) for point in points)
