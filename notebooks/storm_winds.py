"""The wind after a storm's peak, as a case's wind scenarios. Notebook 21 explains the steps."""

from pathlib import Path

import numpy as np
import pandas as pd

import mwtlib
from mwtlib import Case

MS_PER_MPH = 0.44704
MEASURED_AT_M = 10
SHEAR = 1 / 7  # the wind speed grows with this power of the height, over open ground
SETUP_MINUTES = 120


def after_peak(file: str | Path, peak: str, hours: int) -> pd.Series:
    """A record's speeds in m/s, from hour 0, the peak, to `hours` later.

    `peak` is a time on the record's clock, or "" for the time of its highest speed.
    """
    record = mwtlib.read_wind(file, step_minutes=60)
    if peak:
        time = pd.Timestamp(peak, tz=record.index.tz)
        first = record.index.get_indexer([time], "nearest")[0]
        if abs(record.index[first] - time) > pd.Timedelta("1h"):
            raise ValueError(f"{peak} is not between {record.index[0]} and {record.index[-1]}.")
    else:
        first = record.argmax()
    speeds = record.iloc[first:].reset_index(drop=True).reindex(range(hours + 1))
    if speeds.isna().any():
        raise ValueError(
            f"The record has no speed {speeds.isna().idxmax()} h after the peak, and {hours} h "
            "are needed. A gap is no calm: use earlier start_hours, or another record."
        )
    return speeds


def at_10_m(speeds: pd.Series, height_m: float) -> pd.Series:
    """Speeds from that height, at the height of data/storms.csv and of the limit for driving."""
    return speeds * (MEASURED_AT_M / height_m) ** SHEAR


def summary(speeds: pd.Series, hours: int) -> pd.DataFrame:
    """Hour 0 alone, and then blocks of that many hours, in the columns of data/storms.csv."""
    block = np.ceil(speeds.index / hours).astype(int)
    hour, speed = speeds.index.to_series().groupby(block), speeds.groupby(block)
    columns = {
        "from_hour": hour.min(),
        "to_hour": hour.max(),
        "mean_ms": speed.mean(),
        "sd_ms": speed.std(ddof=0),
    }
    return pd.DataFrame(columns).round(2)


def in_storm(
    case: Case,
    storm: pd.DataFrame,
    start_hour: float,
    safe_mph: float = 40,
    hub_m: float = 24,
    samples: int = 20,
) -> tuple[Case, int]:
    """The case in the wind of that `summary`, and the number of periods that trucks must wait."""
    period_ends = start_hour + case.hours * np.arange(1, case.periods + 1)
    hour = np.ceil(period_ends.round(9)).astype(int)  # each period takes its hour's wind
    if start_hour < 0 or hour[-1] > storm.to_hour.max():
        raise ValueError(f"The storm's figures cover hours 0 to {storm.to_hour.max()} only.")
    expected_ms = np.interp(hour, (storm.from_hour + storm.to_hour) / 2, storm.mean_ms)
    spread_ms = storm.sd_ms.to_numpy()[np.searchsorted(storm.to_hour, hour)]

    scenarios = samples if spread_ms.any() else 1
    noise = np.random.default_rng(0).standard_normal((hour[-1] + 1, scenarios))
    at_hub_ms = (expected_ms + spread_ms * noise[hour].T) * (hub_m / MEASURED_AT_M) ** SHEAR
    kw = np.interp(at_hub_ms, case.wind.curve_ms, case.wind.curve_kw, left=0, right=0)
    wind = pd.DataFrame(
        [(s + 1, 1 / scenarios, t + 1, power) for (s, t), power in np.ndenumerate(kw)],
        columns=["scenario", "probability", "period", "available_kw"],
    ).merge(case.microgrids.microgrid, how="cross")

    unsafe_periods = np.flatnonzero(expected_ms >= MS_PER_MPH * safe_mph) + 1
    stormy = case.replace(wind=wind, wind_limit="turbine", setup_minutes=SETUP_MINUTES)
    return stormy, int(max(unsafe_periods, default=0))
