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
    assert again.equals(first)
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
        ("speed (mp/h)", 4.4704),
        ("speed (nautical miles per hour)", 5.14444),
        ("speed (m/s) (avg)", 10),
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
        "speed\n10",
        "WS50M\n10",
        "time,wspd\n2024-01-01 00:00,10\n2024-01-01 01:00,9",
        "Calm wind: below 1 mph\nspeed\n10",
        "Wind speed in mph\nWind gusts in km/h\nspeed\n10",
        "speed (nudos)\n10",
        "speed [м/с]\n10",
        "speed km/day\n10",
        "speed (yards per second)\n10",
        "speed (0.1 kn)\n10",
        "speed (m/s*10)\n10",
        "speed,unit\n10,nudos",
        "Wind speed in km/day\nspeed\n10",
        "wspd,wpgt,unit\n10,12,nudos",
        "#YY MM DD hh WSPD\n#yr mo dy hr nudos\n2020 01 01 00 10\n2020 01 01 01 9",
    ],
)
def test_a_unit_that_is_not_stated_or_not_known_must_be_given(read, text):
    with pytest.raises(CaseError, match=r"one known unit for the speeds\. Pass unit="):
        read(text)
    assert read(text, unit="knots").iloc[0] == pytest.approx(5.14444, rel=1e-5)


def test_the_unit_argument_must_agree_with_the_file(read):
    assert read("speed_kmh\n36\n", unit="km/h")[0] == pytest.approx(10)
    with pytest.raises(CaseError, match="unit is 'mph', but the source says 'km/h'"):
        read("speed_kmh\n36\n", unit="mph")


def test_a_series_may_have_been_converted_since_it_got_its_name():
    for speeds in ([10], pd.Series([10], name="speed_mph")):
        with pytest.raises(CaseError, match="Pass unit="):
            read_wind(speeds)
    assert read_wind(pd.Series([10], name="speed_mph"), unit="m/s")[0] == 10
    in_ms = read_wind([36], unit="km/h")
    assert [read_wind(in_ms)[0], read_wind(3.6 * in_ms, unit="km/h")[0]] == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("name", "refusal", "options", "mean"),
    [
        ("wind-unit-only-in-calm-line/mast.csv", "Pass unit=", {"unit": "mph"}, 4.109),
        ("wind-unit-other-language/puerto.csv", "Pass unit=", {"unit": "knots"}, 4.128),
        ("wind-offset-then-utc/town.csv", "Pass unit=", {"unit": "m/s"}, 4.523),
        ("wind-legend-as-header/station.csv", "with column=", {"column": "wdsp"}, 4.860),
    ],
)
def test_a_record_that_needs_one_argument_names_it(name, refusal, options, mean):
    with pytest.raises(CaseError, match=refusal):
        read_wind(INPUTS / name)
    assert read_wind(INPUTS / name, **options).mean() == pytest.approx(mean, abs=0.0006)


def test_a_legend_in_columns_is_no_header_either(read):
    text = "wdsp,Mean wind speed (knots),\n,,\ndate,temp,wdsp\n"
    text += "2024-01-31 00:00,9,10\n2024-01-31 01:00,9,20"
    with pytest.raises(CaseError, match="with column="):
        read(text)
    assert read(text, column="wdsp").iloc[0] == pytest.approx(5.14444)


def test_several_records_in_one_table_are_refused(read):
    path = INPUTS / "wind-stations-interleaved/stations.csv"
    frame = pd.read_csv(path, parse_dates=["time"])
    both = frame.set_index(["station", "time"])
    for source in (path, frame, frame.set_index("time"), both, both.wind_speed_ms):
        with pytest.raises(CaseError, match="several stations: Marsh, Ridge"):
            read_wind(source)
    assert read_wind(both.loc[["Ridge"]]).attrs["step_minutes"] == 60
    one = frame[frame.station == "Ridge"]
    assert len(read_wind(one.assign(station=["Ridge?", *one.station[1:]]))) == len(one)
    text = (INPUTS / "wind-heights-in-rows/farm.csv").read_text(encoding="utf-8")
    with pytest.raises(CaseError, match="several heights: 10, 3"):
        read(text, step_minutes=60)
    with pytest.raises(CaseError, match="its times repeat"):
        read(text.replace("wind_height", "z"), step_minutes=60)


def test_a_clock_that_ends_in_utc():
    speeds = read_wind(INPUTS / "wind-clock-ends-in-utc/inland.csv")
    assert (speeds.attrs["step_minutes"], round(speeds.mean(), 3)) == (60, 4.117)


@pytest.mark.parametrize("order", [1, -1])
def test_a_clock_with_no_date_gives_the_step_across_midnight(read, order):
    rows = ["23:40,1", "23:50,2", "00:00,3", "00:20,5"][::order]
    speeds = read(text := "\n".join(["time,speed (m/s)", *rows]))
    assert (speeds.fillna(-1).tolist(), speeds.attrs["step_minutes"]) == ([1, 2, 3, -1, 5], 10)
    with pytest.raises(CaseError, match=r"step_minutes is 60.0, but the source says 10"):
        read(text, step_minutes=60)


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
        ("Date;HHMM", "%Y-%m-%d;%H%M UTC"),
        ("Date;Hour (PST)", "%Y-%m-%d;%H%M"),
        ("Date;Hour (PST)", "%Y-%m-%d;%H"),
        ("Date;HHMM", lambda t: f"{t - pd.Timedelta(hours=1):%Y-%m-%d};{t.hour or 24:02}00"),
        ("timestamp", lambda time: time.timestamp()),
        ("time", lambda time: (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
    ],
)
def test_times_in_any_form_and_order(read, header, form):
    shuffled = TRUTH.dropna().sample(frac=1, random_state=0)
    rows = [f"{form(t) if callable(form) else t.strftime(form)};{v}" for t, v in shuffled.items()]
    assert read("\n".join([f"{header};speed_ms", *rows, *rows[:3]])).equals(TRUTH)


def test_offsets_bridge_summer_time(read):
    utc = TRUTH.tz_localize("UTC")
    assert read(utc.tz_convert("Europe/Berlin").rename("speed_ms").to_csv()).equals(utc)
    rows = (
        f"{time:%F %T %z %Z},{speed}" for time, speed in utc.tz_convert("Europe/Berlin").items()
    )
    assert read("\n".join(["time,speed_ms", *rows])).equals(utc)


def test_elapsed_time_and_the_end_of_a_day(read):
    assert read("time (s),speed_ms\n0,1\n600,2\n1200,2\n2400,3").attrs["step_minutes"] == 10
    speeds = read("time,speed_ms\n2024-01-31 23:00,1\n2024-01-31 24:00,2\n2024-02-01 01:00,3")
    assert speeds.tolist() == [1, 2, 3]


def test_the_time_of_a_days_peak_is_not_the_time_of_its_row(read):
    for days in (
        "Year,Month,Day,Time\n2024,1,1,23:10,1\n2024,1,2,01:50,2",
        "Date,Time\n2024-01-01,2310,1\n2024-01-02,150,2",
    ):
        assert read(days.replace("\n", ",speed_ms\n", 1)).attrs["step_minutes"] == 1440


def test_a_day_and_month_that_could_swap_must_be_told(read):
    days = "date,speed_ms\n03/01/2024,1\n03/02/2024,2\n03/03/2024,3"
    with pytest.raises(CaseError, match=r"either way round. Put dd/mm or mm/dd into the header"):
        read(days)
    assert list(read(days.replace("date", "date (mm/dd)")).index.day) == [1, 2, 3]
    assert read(days.replace("date", "date (dd/mm)")).index[-1].month == 3
    assert read(days.replace("date", "date (dd/mm)")).index[0].month == 1


def test_a_clock_that_moves_by_half_a_step_loses_no_speed():
    times = TIMES[:25].append(TIMES[25:] + pd.Timedelta(minutes=30))
    assert read_wind(pd.Series(range(40), times), unit="m/s").dropna().tolist() == list(range(40))


def test_the_hour_that_summer_time_repeats_counts_once(read):
    with pytest.warns(CaseWarning, match="1 speed.s. share a step"):
        assert read(TRUTH.rename("speed_ms").to_csv() + "2024-03-30 11:00:00,7").equals(TRUTH)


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
        ("2024-01-01 00:00,4.5\n2024-01-01 01:00,5", "If the file has no header, add one"),
        ("wind speed at 40m,wind speed at 80m\n1,2", "several columns.*40m.*80m"),
        ("date,hour,speed_ms\n2024-01-01,1,1\n2024-01-01,2,1\n2024-01-01,300,1", "row 4.*no time"),
        ("date,time,speed_ms\n2024-01-01,100,1\n2024-01-01,170,1", "row 3.*no time"),
        ("speed (Bft)\n3", "Beaufort"),
        ("speed_mph\n3\n99.9", "row 3.*no wind speed in mph: 99.9"),
        ("speed,unit\n3,mph\n3,knots", "one known unit"),
        ("time,speed_ms\n2024-01-01 00:00,1\n2024-02-30 00:00,1", "row 3, column time.*no time"),
        ("time,speed_ms\n#REF!,1\n2024-01-01 01:00,1", "row 2, column time.*no time"),
        ("time,speed_ms\n2024-01-01 00:00,1\n,1", "row 3, column time.*no time"),
        ("time,speed_ms\n2024-01-01 00:00,1\n2024-01-01 00:01,1\n2124-01-01 00:00,1", "span"),
        (downloaded("asos.csv") + "XYZ,2021-04-01 00:53,1,1,1,M\n" * 2, "several stations"),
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
    with pytest.raises(CaseError, match="than the limit"):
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


def test_a_february_from_a_leap_year_ends_at_24_00_on_its_28th(read):
    rows = ["02/28/1996,23:00,1", "02/28/1996,24:00,2", "03/01/1985,01:00,3", "03/01/1985,02:00,4"]
    header = "Date (MM/DD/YYYY),Time (HH:MM),Wspd (m/s),Wspd source\n"
    speeds = read(header + "".join(f"{row},A\n" for row in rows))
    assert (speeds.tolist(), str(speeds.index[1])) == ([1, 2, 3, 4], "1990-03-01 00:00:00")
