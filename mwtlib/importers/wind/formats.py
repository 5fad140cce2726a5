"""The weather services' formats, as one table. A source gets the first format that it fits.

docs/your-own-system.md lists them, each with the document that its unit and codes come from.
A new format needs a row there, and a sample in tests/importers/wind/test_formats.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mwtlib.importers.wind import layouts
from mwtlib.importers.wind.loose_tables import LooseTable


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
    layout: Callable[[str, str], LooseTable | None] | None = None
    # For what only the cells tell.
    inspect: Callable[[LooseTable], None] | None = None


_HEIGHTS = "(?:2|10|50|100|200)"
# The header of the eastward wind, u, or of the northward wind, v.
COMPONENT = (
    rf"([uv]{_HEIGHTS}m?|{_HEIGHTS}[uv]|{_HEIGHTS}m_[uv]_component_of_wind"
    rf"|[uv]_component_of_wind_{_HEIGHTS}m)(_(m|km|kn|kt|mph).*)?"
)

FORMATS = (
    WindFormat(
        "EPW",
        mark=r"\A\s*LOCATION,.*\n\s*DESIGN CONDITIONS",
        columns=("wind_speed",),
        unit="m/s",
        gaps_from=999,
        typical_year=True,
        layout=layouts.epw,
    ),
    WindFormat(
        "TMY3",
        headers=("wspd_m_s", "wspd_source"),
        columns=("wspd_m_s",),
        gap_codes=(-9900,),
        typical_year=True,
        zone=r'[,;\t|]"?[A-Z]{2}"?[,;\t|]"?(-?1?\d)\b',  # after the station's state
    ),
    WindFormat(
        "NSRDB",
        mark=r"(?s)\bLocation ID\b.*\bNSRDB\b",
        columns=("wind_speed",),
        unit="m/s",
        gap_codes=(-9999,),
        typical_year=True,
        layout=layouts.nsrdb,
    ),
    WindFormat(
        "NDBC",
        mark=r"\A\s*#?YY(YY)?[ \t]+MM[ \t]+DD[ \t]+hh\s.*SPD",
        columns=("wspd", "spd"),
        unit="m/s",
        gap_codes=(99,),
        hours_ahead=0,
        renamed={"MM": "month", "mm": "minute"},
        layout=layouts.ndbc,
    ),
    WindFormat(
        "ISD-Lite",
        mark=r"\A\s*\d{4}([ \t]+\d\d?){3}([ \t]+-?\d+){8}[ \t]*(\n|\Z)",
        columns=("speed",),
        unit="0.1 m/s",
        gap_codes=(-9999,),
        hours_ahead=0,
        layout=layouts.isd_lite,
    ),
    WindFormat(
        "WIND Toolkit",
        mark=r"\bData Timezone\b",
        headers=("year",),
        zone=r"Data Timezone\W{1,4}?(-?1?\d)\b",
    ),
    WindFormat(
        "SRW",
        mark=r"(?m)^.*speed.*\n.*m/s.*\n[\d.,;\t\" ]+$",
        headers=("temp(erature)?", "pres(sure)?", "speed", "dir(ection)?"),
        layout=layouts.srw,
    ),
    WindFormat(
        "LCD",
        headers=("hourlywindspeed",),
        columns=("hourlywindspeed",),
        often_converted=True,
        special_reports=True,
        inspect=layouts.lcd_version,
    ),
    WindFormat(
        "ASOS",
        headers=("sknt|sped",),
        columns=("sknt", "sped"),
        special_reports=True,
    ),
    WindFormat(
        "GHCNh",
        headers=("wind_speed", "wind_speed_(quality|measurement|source)_code"),
        columns=("wind_speed",),
        unit="m/s",
        gaps_from=999,
        # NOAA's Table 3: 3 and 7 are erroneous, and each of these letters is a check that failed.
        erroneous=r"[37]([.,]0*)?|[LoFDdWKTShVwNEpH]+",
        special_reports=True,
    ),
    WindFormat(
        "Meteostat",
        headers=("wspd", "wpgt|coco|wspd_source|tsun|dwpt|rhum"),
        columns=("wspd",),
        unit="km/h",
        often_converted=True,
    ),
    WindFormat(
        "Meteostat",  # the older bulk files have no header: a date, an hour and 11 values
        mark=r'\A\s*"?[\d./-]{8,10}"?([,;\t|]) ?"?\d\d?"?(\1((?!\1).)*){11}(\n|\Z)',
        columns=("wspd",),
        unit="km/h",
        often_converted=True,
        layout=layouts.meteostat_without_header,
    ),
    WindFormat(
        "DWD",
        headers=("mess_datum", "f|ff_10|ff|fm"),
        columns=("f", "ff_10", "ff", "fm"),
        unit="m/s",
        gap_codes=(-999,),
    ),
    WindFormat(
        "KNMI",
        headers=("yyyymmdd", "stn|hh?", "fh|ff|fg"),
        columns=("fh", "ff", "fg"),
        unit="0.1 m/s",
        often_converted=True,
        renamed={"H": "HH"},
    ),
    WindFormat(
        "NASA POWER",
        mark=r"NASA/POWER",
        headers=(r"ws\d+m|wsc|[uv]\d+m",),
        components=True,
        columns=(r"ws\d+m|wsc",),
        unit="m/s",
        gap_codes=(-999,),
    ),
    WindFormat(
        "PVGIS",
        mark=r"(?s)\bWS10m\b.*\b\d{8}:\d{4}\b",
        columns=("ws10m",),
        unit="m/s",
        typical_year=True,
        layout=layouts.main_block,
    ),
    WindFormat(
        "Open-Meteo",
        mark=r"\butc_offset_seconds\b|\bwind_?speed_\d+m \(",
        layout=layouts.main_block,
    ),
    WindFormat(
        "Renewables.ninja",
        mark=r"Renewables\.ninja",
        headers=("wind_speed",),
        columns=("wind_speed",),
        unit="m/s",
        height=r"""\bheight["': ]+(\d+(?:\.\d+)?)""",
    ),
    WindFormat(
        "ERA5",
        headers=(COMPONENT,),
        unit="m/s",
        often_converted=True,
        components=True,
    ),
)

# Downloads that hold no record of speeds: their headers, what they hold, and what to do.
UNUSABLE = (
    (
        ("parameter", "jan", "dec"),
        "it holds monthly means, which hide the wind's spread",
        "Download hourly data",
    ),
    (
        ("time", "electricity"),
        "it holds a turbine's power, but no wind speed",
        'At Renewables.ninja, download it again with the "raw" data',
    ),
)
