"""What a wind format says, and what one file or frame was found to hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from mwtlib.importers.wind.loose_tables import LooseTable


@dataclass
class WindSource:
    """A table of speeds, with what the source itself states outside that table."""

    table: LooseTable
    times: pd.Index | None = None  # if they are not in its columns
    unit: str = ""  # as it is written
    height_m: float | None = None
    step_minutes: float | None = None
    hours_ahead: float | None = None  # of UTC, for times that do not say
    northward: str | None = None  # this header, if the wind is given as two components


@dataclass(frozen=True)
class WindFormat:
    """One weather service's files. Every pattern is a regular expression, in any letter case.

    A header is matched whole, in the form `wind_speed_m_s` for `Wind Speed (m/s)`.
    """

    name: str

    # A source is in this format if all of these are found.
    mark: str = ""  # near the top of the file; a DataFrame has none
    headers: tuple[str, ...] = ()  # in one row

    # The first of these that a header matches holds the speeds. Without any, a header must say so.
    columns: tuple[str, ...] = ()
    unit: str | None = None  # where the file does not state one
    often_converted: bool = False  # so `unit=` overrules all but the header
    height: str = ""  # finds the height in metres in the lines above the header
    gap_codes: tuple[float, ...] = ()
    gaps_from: float = float("inf")  # this value and all above it are gaps too
    erroneous: str = ""  # the quality codes, in their own letter case, that make a speed a gap
    hours_ahead: float | None = None  # of UTC
    zone: str = ""  # finds those hours in the lines above the header
    renamed: Mapping[str, str] = field(default_factory=dict)  # headers of the time's parts
    components: bool = False  # it may give the eastward and northward wind, and no speed
    typical_year: bool = False  # each month may come from another year
    special_reports: bool = False  # they stand between the routine ones

    # For a file that is more than one delimited table: (text, file) to its content.
    layout: Callable[[str, str], WindSource | None] | None = None
    # For what only the cells tell.
    inspect: Callable[[WindSource], None] | None = None
