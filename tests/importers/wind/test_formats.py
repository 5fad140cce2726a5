"""Each weather service's files, as they come and as people pass them on."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, fit_wind, read_wind
from mwtlib.importers.wind.formats import FORMATS
from mwtlib.importers.wind.recognise import open_source
from tests.imported import INPUTS

pytestmark = pytest.mark.filterwarnings("error")

# The format, the steps, the gaps, the mean in m/s, and the height in metres.
SAMPLES = {
    "meteostat-kmh/hourly.csv": ("Meteostat", 96, 0, 3.431, None),
    "meteostat-bulk/hourly.csv": ("Meteostat", 96, 0, 2.756, None),
    "wind-height-in-preamble/ninja.csv": ("Renewables.ninja", 96, 0, 5.977, 70),
    "wind-height-in-header/mast.csv": ("a table of no known format", 96, 0, 4.980, 80),
    "wind-gap-code-stated/power.csv": ("NASA POWER", 96, 7, 6.549, 10),
    "epw-gap-above-999/site.epw": ("EPW", 96, 2, 4.569, None),
    "dwd/hourly.txt": ("DWD", 96, 3, 3.719, None),
    "knmi/hourly.txt": ("KNMI", 96, 0, 4.697, None),
    "ghcnh/year.psv": ("GHCNh", 48, 1, 6.906, None),
    "wind-components/era5.csv": ("ERA5", 96, 0, 5.182, 10),
    "open-meteo-blocks/hourly-and-daily.csv": ("Open-Meteo", 96, 0, 5.559, 10),
    "wind-toolkit-srw/site.srw": ("SRW", 96, 0, 6.527, 80),
    "wind-time-zone-names/station.csv": ("a table of no known format", 96, 0, 4.441, None),
    "pvgis-times/tmy.csv": ("PVGIS", 96, 0, 3.613, 10),
    "open-meteo-mph/site.csv": ("Open-Meteo", 96, 0, 3.177, 10),
    "ghcnh-flagged/site.psv": ("GHCNh", 96, 2, 4.731, None),
    "wind-date-parts-and-clock/station.csv": ("a table of no known format", 96, 0, 4.873, None),
    "wind-clock-as-digits/logger.csv": ("a table of no known format", 288, 0, 3.507, 10),
    "wind-components-gap-code/point.csv": ("NASA POWER", 96, 4, 5.035, 50),
    "meteostat-no-header/station.csv": ("Meteostat", 96, 0, 5.020, None),
}


def text_of(name):
    return (INPUTS / name).read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "record").write_text(text, encoding="utf-8")
        return read_wind(tmp_path / "record", **options)

    return read


@pytest.mark.parametrize("name", SAMPLES)
def test_a_download_gives_its_wind(name, capsys):
    source, steps, gaps, mean, height = SAMPLES[name]
    speeds = read_wind(INPUTS / name, unit="m/s" if "mast" in name else None)
    assert (len(speeds), speeds.isna().sum()) == (steps, gaps)
    assert speeds.mean() == pytest.approx(mean, abs=0.0006)
    step = 10 if "mast" in name or "logger" in name else 60
    assert speeds.attrs == {"step_minutes": step, "height_m": height}
    assert f"source {source}\n" in capsys.readouterr().err


def test_every_format_has_a_sample():
    paths = [*INPUTS.glob("wind-downloads-refused/*"), *(INPUTS / name for name in SAMPLES)]
    found = [open_source(path, None)[0] for path in paths]
    assert [form.name for form in FORMATS if form not in found] == []


@pytest.mark.parametrize("form", FORMATS, ids=lambda form: form.name)
def test_the_manual_lists_the_format(form):
    manual = (Path(__file__).parents[3] / "docs/your-own-system.md").read_text(encoding="utf-8")
    [row] = [line for line in manual.splitlines() if line.startswith(f"| {form.name} |")]
    _, speeds, unit, gaps, *_, document = (cell.strip() for cell in row.strip("|").split("|"))
    plain = [f"`{name}`" for name in form.columns if name.isidentifier()]
    assert speeds == (", else ".join(plain) or "By header")
    assert unit == form.unit or (form.unit is None and unit in ("As stated", "By version"))
    codes = [f"{code:g}" for code in form.gap_codes]
    codes += [f"{form.gaps_from:g} or more"] if form.gaps_from < np.inf else []
    assert gaps == ", ".join(codes)
    assert document


@pytest.mark.parametrize(
    ("name", "delimiter"),
    [
        ("meteostat-kmh/hourly.csv", ","),
        ("meteostat-bulk/hourly.csv", ","),
        ("wind-components/era5.csv", ","),
        ("dwd/hourly.txt", ";"),
        ("ghcnh/year.psv", "|"),
        ("ghcnh-flagged/site.psv", "|"),
        ("wind-date-parts-and-clock/station.csv", ","),
        ("wind-clock-as-digits/logger.csv", ","),
        ("wind-downloads-refused/lcd.csv", ","),
    ],
)
def test_a_frame_is_known_by_its_headers_in_any_order(read, name, delimiter):
    frame = pd.read_csv(INPUTS / name, sep=delimiter).iloc[:, ::-1]
    expected = read_wind(INPUTS / name).to_numpy()
    assert read_wind(frame).to_numpy() == pytest.approx(expected, nan_ok=True)
    saved = frame.rename(columns=str.upper).to_csv(sep="\t", index=False)
    assert read(saved).to_numpy() == pytest.approx(expected, nan_ok=True)


def test_meteostat_in_another_unit_or_with_few_columns():
    frame = pd.read_csv(INPUTS / "meteostat-kmh/hourly.csv")
    assert read_wind(frame, unit="mph").mean() == pytest.approx(frame.wspd.mean() * 0.44704)
    for few in (frame[["time", "wspd"]], frame.wspd):
        with pytest.raises(CaseError, match="Pass unit="):
            read_wind(few)


def test_dwd_every_ten_minutes(read):
    rows = (f"  7;2023031400{tens}0;  3; {v}; 10;eor" for tens, v in enumerate([4.5, -999, 6, 7]))
    speeds = read("\n".join(["STATIONS_ID;MESS_DATUM;  QN;FF_10;DD_10;eor", *rows]))
    assert speeds.fillna(-1).tolist() == [4.5, -1, 6, 7]
    assert speeds.attrs == {"step_minutes": 10, "height_m": None}


def test_knmi_prefers_the_hourly_mean_and_has_no_code_99(read):
    text = "# STN,YYYYMMDD,H,FF,FH\n260,20230314,23,10,99\n260,20230314,24,20,30"
    assert (read(text).tolist(), str(read(text).index[-1])) == ([9.9, 3], "2023-03-15 00:00:00")
    assert read(text, column="FF").tolist() == [1, 2]
    with pytest.raises(CaseError, match="several stations: 260, 270"):
        read(text + "\n270,20230314,23,20,30\n270,20230314,24,20,30")
    with pytest.raises(CaseError, match="whole tenths"):
        read(text.replace(",99", ",9.9"))
    assert read(text.replace(",99", ",9.9"), unit="m/s").tolist() == [9.9, 30]


def test_ghcnh_with_its_date_in_parts(read):
    header = "Station_ID|Year|Month|Day|Hour|Minute|wind_speed|wind_speed_Quality_Code"
    rows = [f"X|2023|3|14|{time}|{v}|1" for time, v in (("0|53", 4), ("1|53", 5), ("2|53", 6))]
    assert read("\n".join([header, *rows, "X|2023|3|14|1|10|20|1"])).tolist() == [4, 5, 6]


def test_ghcnh_leaves_out_what_is_erroneous_and_keeps_what_is_suspect(read):
    kept, gaps = ["1", "2", "5", "6", "A", "U", "", "9-Missing", "Null"], ["3", "7", "7.0", "W"]
    rows = (f"5|{code}|3" for code in kept + gaps)
    speeds = read("\n".join(["wind_speed|wind_speed_Quality_Code|temperature_Quality_Code", *rows]))
    assert speeds.isna().tolist() == [False] * len(kept) + [True] * len(gaps)


def test_meteostat_with_no_header_is_the_same_as_with_one(read):
    text = text_of("meteostat-no-header/station.csv")
    expected = read("date,hour,temp,dwpt,rhum,prcp,snow,wdir,wspd,wpgt,pres,tsun,coco\n" + text)
    assert read(text).equals(expected)
    assert read(text.replace(",", ";").replace(".", ",")).equals(expected)
    with pytest.raises(CaseError, match="row 2, column wspd"):
        read(text.replace("40.3", "calm", 1))


@pytest.mark.parametrize("top", ["height,0,10,0,80", ",0,10,0,80", "z,0 m,10 m,0 m,80 m"])
def test_a_row_of_heights_names_the_columns(read, top):
    text = text_of("wind-row-of-heights/weather.csv").replace("height,0,10,0,80", top)
    with pytest.raises(CaseError, match="one of: 'wind_speed 10 m', 'wind_speed 80 m'"):
        read(text)
    speeds = read(text, column="wind_speed 80 m", unit="m/s")
    assert (len(speeds), speeds.attrs["height_m"]) == (96, 80)
    assert speeds.mean() == pytest.approx(6.531, abs=0.0006)


def test_a_row_of_heights_is_no_speed(read):
    speeds = read("time,speed\nunit,mph\nHeight (ft),100\n2024-01-01,10\n2024-01-02,20")
    assert [*speeds, speeds.attrs["height_m"]] == pytest.approx([4.4704, 8.9408, 30.48])
    with pytest.raises(CaseError, match="several columns have this name"):
        read("speed,speed\n4,5\n6,7")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ninja-power-only/site.csv", 'again with the "raw" data'),
        ("era5-unpaired-components/point.csv", "'u100' lacks 'v100', 'v10' lacks 'u10'"),
        ("power-by-month/site.csv", "it holds monthly means"),
    ],
)
def test_a_download_that_cannot_be_used_says_why(name, message):
    frame = pd.read_csv(INPUTS / name, comment="#", skiprows=10 if "month" in name else 0)
    for given in (INPUTS / name, frame):
        with pytest.raises(CaseError, match=message):
            fit_wind(given, period_minutes=30)


def test_a_bad_component_is_named_as_the_file_has_it(read):
    with pytest.raises(CaseError, match=r"row 3, column v10.*: -999\."):
        read("u10,v10\n-3,4\n3,-999")
    assert read("U10,Hs\n7,2", column="U10", unit="m/s")[0] == 7  # at sea, U10 is the speed at 10 m


@pytest.mark.parametrize(
    ("headers", "height"),
    [
        ("U50M,V50M", 50),
        ("100m_u_component_of_wind,100m_v_component_of_wind", 100),
        ("v_component_of_wind_10m,u_component_of_wind_10m", 10),
        ("10u,10v", 10),
        ("u10 (m/s),v10 (m/s)", 10),
    ],
)
def test_components_by_their_other_names(read, headers, height):
    speeds = read(f"{headers}\n-3,4\n")
    assert (speeds[0], speeds.attrs["height_m"]) == (5, height)


def test_of_several_heights_one_must_be_chosen(read):
    text = "u10,v10,u100,v100\n3,4,-6,8\n"
    with pytest.raises(CaseError, match=r"several columns.*'u10', 'u100'"):
        read(text)
    assert read(text, column="u100").attrs["height_m"] == 100
    assert (read(text, column="v100")[0], read("u10,v10,speed_ms\n3,4,7\n")[0]) == (10, 7)
    srw = "1,x\ny\nTemperature,Pressure,Speed,Direction,Speed\nC,atm,m/s,deg,m/s\n2,2,50,50,80\n"
    speeds = read(srw + "1,1,5,9,6\n" * 17520, column="Speed 80 m (m/s)")
    assert (speeds.mean(), speeds.attrs) == (6, {"step_minutes": 30, "height_m": 80})


def test_the_hourly_block_wherever_it_stands(read):
    site, hourly, _ = text_of(name := "open-meteo-blocks/hourly-and-daily.csv").split("\n\n")
    days = pd.date_range("2023", periods=200).strftime("%Y-%m-%d,9")
    daily = "\n".join(["time,wind_speed_10m_mean (km/h)", *days])
    current = "time,wind_speed_10m (km/h),is_day\n2023-03-14T00:00,50,1"
    for blocks in ([site, current, daily, hourly], [hourly, daily]):
        assert read("\n\n".join(blocks)).equals(read_wind(INPUTS / name))
    with pytest.raises(CaseError, match="row 207, column wind_speed_10m"):
        read("\n\n".join([site, daily, hourly.replace("18.9", "calm", 1)]))


def test_a_typical_year_from_pvgis(read):
    months = "month,year\n" + "".join(f"{month},2010\n" for month in range(1, 13))
    rows = "20180131:2200,3.5\n20180131:2300,4.5\n20070201:0000,5.5\n20070201:0100,6.5\n"
    speeds = read(f"Elevation (m): 9\n{months}time(UTC),WS10m\n{rows}\nPVGIS (c) Union, 2001-2024")
    assert (speeds.tolist(), speeds.index[0].year) == ([3.5, 4.5, 5.5, 6.5], 1990)


def test_days_of_the_year(read):
    speeds = read("NASA/POWER\nYEAR,DOY,WS2M,WS2M_MAX\n2024,60,3,9\n2024,61,4,9")
    assert (str(speeds.index[0].date()), speeds.attrs["height_m"]) == ("2024-02-29", 2)


@pytest.mark.parametrize(
    ("top", "height"),
    [
        ("Wind speed at 260 feet (mph)", 79.248),
        ("speed_100ft", 30.48),
        ("Windgeschwindigkeit 40 Meter", 40),
        ("Spd80mN", 80),
        ("speed at 2.5 m [m/s]", 2.5),
        ("Elevation 300 m, anemometer height 40 m\nspeed", 40),
        ("Hub height (m);55\nspeed", 55),
        ("WS = mean wind, 30 m above ground\nWS", 30),
        ("speed [0.1 m/s]", None),
        ("speed (0.1 m s-1)", None),
        ("10 min mean speed", None),
        ("Station height 300 m\nspeed", None),
        ("Sensor height 312 m above sea level\nspeed", None),
    ],
)
def test_heights(read, top, height):
    unit = None if "mph" in top or "0.1" in top else "m/s"
    assert read(f"{top}\n5\n", unit=unit).attrs["height_m"] == pytest.approx(height)


def test_a_code_for_gaps_that_a_title_states(read):
    assert read("Missing values: 9999\nspeed_ms\n5\n9999\n6").isna().tolist() == [
        False,
        True,
        False,
    ]
    with pytest.raises(CaseError, match="no wind speed"):
        read("Station 9999\nspeed_ms\n5\n9999\n6")


def test_names_of_zones(read):
    def times(*clocks):
        return read(
            "time,speed_ms\n" + "".join(f"2023-10-29 {clock},5\n" for clock in clocks)
        ).index

    assert list(times("02:00 CEST", "02:00 CET", "03:00 CET").hour) == [0, 1, 2]
    assert list(times("02:00 IST", "03:00 IST").hour) == [2, 3]
    with pytest.raises(CaseError, match=r"row 3.*IST' is not known"):
        times("02:00 GMT", "03:00 IST")


def shown(capsys):
    captured = capsys.readouterr()
    assert captured.out == ""
    return {line[:9].strip(): " ".join(line[9:].split()) for line in captured.err.splitlines()[1:]}


def test_what_was_read_is_shown(read, capsys):
    read("time,speed_mph\n00:00,4\n00:10,\n00:20,5\n00:30,6")
    assert shown(capsys) == {
        "source": "a table of no known format",
        "column": "speed_mph",
        "unit": "mph",
        "height": "not stated",
        "step": "10 minutes",
        "gaps": "1 of 4 steps",
        "mean": "2.24 m/s",
    }
    path = INPUTS / "meteostat-kmh/hourly.csv"
    fit_wind(path, period_minutes=30, height_m=6, hub_height_m=24, shear=0.5)
    rows = shown(capsys)
    assert (rows["unit"], rows["height"], rows["hub"]) == ("km/h", "6 m", "6.86 m/s at 24 m")
    speeds = read_wind(path, height_m=6, quiet=True)
    fit_wind(speeds, period_minutes=30, quiet=True)
    assert shown(capsys) == {}
    fit_wind(speeds, period_minutes=30, hub_height_m=24, shear=0.5)
    assert shown(capsys)["hub"] == rows["hub"]
