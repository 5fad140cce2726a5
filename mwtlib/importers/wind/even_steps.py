"""Reports at uneven times, as a series with one value for each step.

1. The reports are sorted, and one that is repeated counts once.
2. The step is the commonest time between two reports.
3. The steps are placed where most reports fall, such as 53 minutes past each hour.
4. Each step takes the report nearest to it. A step with none within half a step is a gap.
"""

import numpy as np
import pandas as pd

from mwtlib.validation import limits
from mwtlib.wording import refuse, warn

_MINUTE_S, _HOUR_S = 60, 3600
_ROUTINE_STEPS_S = (20 * _MINUTE_S, 30 * _MINUTE_S)  # of airports that report more than hourly
_LONGEST_AUTOMATIC_STEP_S = 10 * _MINUTE_S
_SHORTEST_IN_MINUTES_S = 4.5 * _MINUTE_S  # five minutes, on a clock that jitters by a tenth
_MOST_CLASHES = 0.1  # a greater share of times with two speeds means two series in one file
_COMMON_YEAR, _LEAP_YEAR = 1990, 1992


def in_one_year(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A typical year takes each month from another year. Its last hour may end on 1 January."""
    body = times[:-1]
    if body.year.nunique() < 2 or not body.month.is_monotonic_increasing:
        return times
    # 24:00 on 28 February ends the month, even if that is from a leap year.
    is_leap = ((times.month == 2) & (times.day == 29) & (times.hour > 0)).any()
    years = np.full(len(times), _LEAP_YEAR if is_leap else _COMMON_YEAR)
    years[-1] += times[-1].month < body[-1].month
    firsts = [time.replace(year=year, day=1) for time, year in zip(times, years, strict=True)]
    return pd.DatetimeIndex(firsts) + pd.to_timedelta(times.day - 1, unit="D")


def at_even_steps(reports: pd.Series, file: str, special_reports: bool) -> pd.Series:
    """`reports` holds speeds by their times, with NaN for one that is missing.

    With `special_reports`, those between the routine ones are dropped without a warning.
    """
    speeds = reports.dropna().sort_index(kind="stable")
    repeated = speeds.index.duplicated()
    clashes = int((repeated & (speeds.diff() != 0)).sum())
    speeds = speeds[~repeated]
    if len(speeds) < 2 or (clashes > _MOST_CLASHES * len(speeds) and not special_reports):
        message = "its times repeat with other speeds" if clashes else "it has only one speed"
        refuse(file, message, "Give one series, with a date and a time of day in each row")

    origin, step_s = _origin_and_step(speeds.index, special_reports)
    # Missing speeds at either end are gaps too, and a series needs two steps to show its step.
    ends = reports.index.min(), reports.index.max()
    first, last = (round((end - origin).total_seconds() / step_s) for end in ends)
    if last - first > limits.WIND_VALUES:
        message = f"its times span more than {limits.WIND_VALUES:,} steps, to {ends[1]}"
        refuse(file, message, "Check the first and last times, or take a part")
    steps = origin + pd.to_timedelta(np.arange(first, max(last, first + 1) + 1) * step_s, unit="s")
    late = steps + pd.Timedelta(microseconds=1)  # so that a report halfway serves one step only
    nearest = speeds.reindex(late, method="nearest", tolerance=pd.Timedelta(seconds=step_s / 2))
    even = nearest.set_axis(steps.rename("time"))
    if (left_out := clashes + len(speeds) - even.count()) and not special_reports:
        message = f"{left_out:,} speed(s) share a step of {step_s / 60:g} minutes, and are left out"
        warn(file, message, "Check the times, which summer time may repeat")
    return even


def _origin_and_step(times: pd.Index, special_reports: bool) -> tuple[pd.Timestamp, float]:
    """The time of step 0, and the seconds from one step to the next."""
    seconds = (times - times[0]).total_seconds().to_numpy()
    intervals = np.diff(seconds)
    # Clocks jitter, so times are compared in whole ticks: minutes, if the steps are long enough.
    usual = np.median(intervals)
    if usual >= _SHORTEST_IN_MINUTES_S:
        tick: float = _MINUTE_S
    else:
        tick = 1 if usual >= 1 else 0.001
    step_s = tick * pd.Series(intervals / tick).round().clip(lower=1).mode()[0]
    is_odd = _LONGEST_AUTOMATIC_STEP_S < step_s < _HOUR_S and step_s not in _ROUTINE_STEPS_S
    if special_reports and is_odd:
        step_s = _HOUR_S  # in bad weather the special reports outnumber the hourly ones
    ticks_into_step = pd.Series(seconds / tick).round() % round(step_s / tick)
    return times[0] + pd.Timedelta(seconds=tick * ticks_into_step.mode()[0]), step_s
