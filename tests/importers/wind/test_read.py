import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, CaseWarning, read_wind
from mwtlib.io.text import read_text
from tests.imported import INPUTS, public

pytestmark = pytest.mark.filterwarnings("error")
DOWNLOADS = INPUTS / "wind-downloads-refused"
TIMES = pd.date_range("2024-03-30 11:00", periods=40, freq="h")
TRUTH = pd.Series(np.arange(40) % 9 + 0.5, TIMES).mask(TIMES.hour == 3)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "record").write_text(text, encoding="utf-8")
        return read_wind(tmp_path / "record", **options)

    return read


def downloaded(name):
    return (DOWNLOADS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "start", "step", "first"),
    [
        ("tmy3.csv", "1990-01-29 01:00-06:00", 60, 3.2),
        ("site.epw", "1993-01-01 00:00-06:00", 60, 7.9),
        ("nsrdb.csv", "2018-01-01 00:30-06:00", 60, 5.4),
        ("wind-toolkit.csv", "2012-01-01 00:30-06:00", 60, 12),
        ("ndbc-year.txt", "2020-01-01 00:50Z", 60, 7.8),
        ("lcd.csv", "2019-01-01 00:53", 60, 10 * 0.44704),
        ("asos.csv", "2021-04-01 00:53", 60, 12 * 1852 / 3600),
        ("isd-lite.txt", "2016-01-01 00:00Z", 60, 11.5),
    ],
)
def test_a_download_is_known_by_its_content_gzipped_or_not(tmp_path, name, start, step, first):
    speeds = read_wind(DOWNLOADS / name)
    assert list(speeds.index) == list(pd.date_range(start, periods=120, freq=f"{step}min"))
    assert speeds.iloc[0] == pytest.approx(first)
    (tmp_path / "http").write_bytes(gzip.compress((DOWNLOADS / name).read_bytes()))
    assert read_wind(tmp_path / "http").equals(speeds)


@pytest.mark.parametrize("name", ["tmy3.csv", "nsrdb.csv", "wind-toolkit.csv", "lcd.csv"])
def test_a_download_that_a_spreadsheet_saved_anew(read, name):
    first = read_wind(DOWNLOADS / name)
    again = read("My notes\n\n" + downloaded(name).replace(",", ";"))
    assert again.tz_localize(None).equals(first.tz_localize(None))
    assert again.attrs == first.attrs


def test_a_record_that_comes_newest_first_is_turned_round():
    speeds = read_wind(DOWNLOADS / "ndbc-realtime.txt")
    assert speeds["2020-01-01 20:20Z":].tolist() == [6, 7, 5]


def test_a_real_year_with_a_hurricane():
    speeds = read_wind(path := public("storms/722020-12839-2017.gz"))
    raw = np.loadtxt(path)[:, 8]
    assert len(speeds) == 8760
    assert speeds.dropna().to_numpy() == pytest.approx(raw[raw >= 0] / 10)
    assert str(speeds.idxmax().date()) == "2017-09-10"  # Irma, at Miami


@pytest.mark.parametrize(
    ("header", "ms"),
    [
        ("WindSpeedMPH", 4.4704),
        ("windspeedKmph", 10 / 3.6),
        ("Wind Spd (km/h)", 10 / 3.6),
        ("wind speed [m s-1]", 10),
        ("Wind (knots)", 5.14444),
        ("10 min mean speed in miles per hour", 4.4704),
        ("speed [0.1 m/s]", 1),
        ("speed_ft_s", 3.048),
        ("WS50M", 10),
        ("speed (mp/h)", 4.4704),
        ("speed (nautical miles per hour)", 5.14444),
        ("speed (avg)", 10),
        ("speed (north mast)", 10),
        ("speed (80m)", 10),
    ],
)
def test_the_unit_of_a_header(read, header, ms):
    assert read(f"gust speed,{header}\n20,10\n")[0] == pytest.approx(ms, rel=1e-5)
    assert read_wind(pd.DataFrame({header: [10]}))[0] == pytest.approx(ms, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Wind speed in mph\nspeed\n10\n",
        "speed,unit\n10,mph\n",
        '"TOA5","x"\n"TIMESTAMP","WS"\n"TS","mph"\n"","Avg"\n'
        "2024-01-01 01:00,10\n2024-01-01 02:00,9",
    ],
)
def test_a_unit_in_a_title_a_column_or_a_row(read, text):
    assert read(text).iloc[0] == pytest.approx(4.4704)


@pytest.mark.parametrize(
    "text",
    [
        "speed (nudos)\n10",
        "speed [м/с]\n10",
        "speed km/day\n10",
        "speed (yards per second)\n10",
        "speed (0.1 kn)\n10",
        "speed (m/s*10)\n10",
        "speed,unit\n10,nudos",
        "Wind speed in km/day\nspeed\n10",
        "wspd,wpgt,unit\n10,12,nudos",
        "NASA/POWER\nWS10M  Wind Speed at 10 Meters (nudos)\nT2M,WS10M\n1,10",
        "#YY MM DD hh WSPD\n#yr mo dy hr nudos\n2020 01 01 00 10\n2020 01 01 01 9",
    ],
)
def test_a_unit_that_is_not_understood_must_be_given(read, text):
    with pytest.raises(CaseError, match=r"the unit .* is not known\. Pass unit="):
        read(text)
    assert read(text, unit="knots").iloc[0] == pytest.approx(5.14444, rel=1e-5)


def test_the_unit_argument_gives_way_to_the_file(read):
    assert read("speed\n36\n", unit="km/h")[0] == pytest.approx(10)
    with pytest.warns(CaseWarning, match="unit='mph' is not used, because the file states km/h"):
        assert read("speed_kmh\n36\n", unit="mph")[0] == pytest.approx(10)
    with pytest.warns(CaseWarning, match="named 'speed_mph', but is read as m/s"):
        assert read_wind(pd.Series([10], name="speed_mph"))[0] == 10


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("", "%Y/%m/%d %H:%M"),
        ("when", "%d.%m.%Y %H:%M"),
        ("Date", "%m/%d/%y %I:%M %p"),
        ("Date", "%d-%b-%Y %H:%M"),
        ("date;time", "%d/%m/%Y;%H:%M"),
        ("hour;date", "%H;%Y-%m-%d"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("MESS_DATUM", "%Y%m%d%H.0"),
        ("MESS_DATUM", lambda time: f"{int(time.strftime('%Y%m%d%H')):.9E}"),
        ("MESS_DATUM", lambda time: f"{int(time.strftime('%Y%m%d%H')):,}"),
        ("Date", "%m/%d/%Y %I:%M\u202f%p"),
        ("YEAR;MO;DY;HR", "%Y;%m;%d;%H"),
        ("Year;Month;Day;Time", "%Y;%m;%d;%H:%M"),
        ("Year;Month;Day;Hour", "%Y;%m;%d;%I:%M %p"),
        ("Year;Month;Day;When", "%Y;%m;%d;%Y-%m-%d %H:%M"),
        ("Year;Month;Day;Hour", "%Y;%m;%d;%H%M"),
        ("Year;DOY;Hour_Minute", lambda time: f"{time:%Y;%j};{100 * time.hour}"),
        ("Date;Time", "%Y-%m-%d;%H%M%S"),
        ("Date;HHMM", lambda t: f"{t - pd.Timedelta(hours=1):%Y-%m-%d};{t.hour or 24:02}00"),
        ("timestamp", lambda time: time.timestamp()),
        ("time", lambda time: (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
    ],
)
def test_times_in_any_form_and_order(read, header, form):
    shuffled = TRUTH.dropna().sample(frac=1, random_state=0)
    rows = [f"{form(t) if callable(form) else t.strftime(form)};{v}" for t, v in shuffled.items()]
    assert read("\n".join([f"{header};speed", *rows, *rows[:3]])).equals(TRUTH)


def test_offsets_bridge_summer_time(read):
    utc = TRUTH.tz_localize("UTC")
    assert read(utc.tz_convert("Europe/Berlin").rename("speed").to_csv()).equals(utc)


def test_elapsed_time_and_the_end_of_a_day(read):
    assert read("time (s),speed\n0,1\n600,2\n1200,2\n2400,3").attrs["step_minutes"] == 10
    speeds = read("time,speed\n2024-01-31 23:00,1\n2024-01-31 24:00,2\n2024-02-01 01:00,3")
    assert speeds.tolist() == [1, 2, 3]


def test_the_time_of_a_days_peak_is_not_the_time_of_its_row(read):
    for days in (
        "Year,Month,Day,Time\n2024,1,1,23:10,1\n2024,1,2,01:50,2",
        "Date,Time\n2024-01-01,2310,1\n2024-01-02,150,2",
    ):
        assert read(days.replace("\n", ",speed\n", 1)).attrs["step_minutes"] == 1440


def test_what_is_uncertain_about_times_is_warned_of(read):
    days = "date,speed\n03/01/2024,1\n03/02/2024,2\n03/03/2024,3"
    with pytest.warns(CaseWarning, match="the month is taken as first"):
        assert len(read(days)) == 3
    with pytest.warns(CaseWarning, match="1 speed.s. share a step"):
        assert read(TRUTH.rename("speed").to_csv() + "2024-03-30 11:00:00,7").equals(TRUTH)
    with pytest.warns(CaseWarning, match="repeat with other speeds, so the rows are taken as 60"):
        assert len(read("date,speed\n2024-01-31,1\n2024-01-31,2", step_minutes=60)) == 2


def test_special_reports_give_way_to_the_hourly_ones(read):
    specials = "".join(f"XMP,2021-04-01 0{hour}:{hour + 11},1,1,40,M\n" for hour in range(1, 3))
    assert read(downloaded("asos.csv") + specials).equals(read_wind(DOWNLOADS / "asos.csv"))


def test_the_two_versions_of_lcd(read):
    second = downloaded("lcd.csv").replace("99990199901", "USW00099901")
    assert read(second.replace('"10s"', '"4.6"')).iloc[:2].tolist() == [4.6, 15]
    with pytest.raises(CaseError, match="Pass unit="):
        read(second)
    assert read(second, unit="mph").equals(read_wind(DOWNLOADS / "lcd.csv"))


def test_an_old_ndbc_file(read):
    speeds = read("YY MM DD hh WD WSPD\n98 01 01 00 10 4.0\n98 01 01 01 10 5.0\n98 01 01 02 9 99.0")
    assert (speeds.index[0].year, speeds.fillna(-1).tolist()) == (1998, [4, 5, -1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no header names a wind speed"),
        ("wind speed at 40m,wind speed at 80m\n1,2", "several columns.*40m.*80m"),
        ("date,hour,speed\n2024-01-01,1,1\n2024-01-01,2,1\n2024-01-01,300,1", "row 4.*no time"),
        ("date,time,speed\n2024-01-01,100,1\n2024-01-01,170,1", "row 3.*no time"),
        ("speed (Bft)\n3", "Beaufort"),
        ("speed_mph\n3\n99.9", "row 3.*no wind speed in mph: 99.9"),
        ("speed,unit\n3,mph\n3,knots", "one unit"),
        ("time,speed\n2024-01-01 00:00,1\n2024-02-30 00:00,1", "row 3, column time.*no time"),
        ("time,speed\n#REF!,1\n2024-01-01 01:00,1", "row 2, column time.*no time"),
        ("time,speed\n2024-01-01 00:00,1\n,1", "row 3, column time.*no time"),
        ("time,speed\n2024-01-01 00:00,1\n2024-01-01 00:01,1\n2124-01-01 00:00,1", "span"),
        (downloaded("asos.csv") + "XYZ,2021-04-01 00:53,1,1,1,M", "several stations"),
        (downloaded("isd-lite.txt")[:-20], "row 116: the row has 9 cells"),
        (downloaded("site.epw").replace("1993,1,1,3", "1993,1,41,3"), "as it was downloaded"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(CaseError, match=message):
        read(text)


def test_gzip_data_that_is_cut_or_huge_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(data := gzip.compress(b"1\n" * 100_000))
    with pytest.raises(CaseError, match="above the limit"):
        read_text(tmp_path / "a.gz", 10_000, unzip=True)
    (tmp_path / "a.gz").write_bytes(data[:-20])
    with pytest.raises(CaseError, match="cut short"):
        read_wind(tmp_path / "a.gz")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib.iotools", None)
    with pytest.raises(ImportError, match=r"\[weather\]: pip install pvlib"):
        read_wind(DOWNLOADS / "site.epw")


def test_a_published_typical_year_is_one_unbroken_year():
    folder = Path(pytest.importorskip("pvlib").__file__).parent / "data"
    speeds = read_wind(folder / "723170TYA.CSV")
    assert (len(speeds), speeds.count(), speeds.index[0].year) == (8760, 8760, 1990)
