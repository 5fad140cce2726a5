from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, WindRecipe, fit_wind
from mwtlib.recipe import DefaultCurve
from mwtlib.wind import available_power, sample_speeds
from tests.imported import INPUTS, public

TRUTH = WindRecipe(shape=2, scale_ms=6, calm_share=0.2, autocorrelation=0.8, samples=1)
RECORD = sample_speeds(TRUTH, 1, 20_000).ravel()
SHORT = RECORD[:400].round(1)
CURVE = pd.DataFrame({"m/s": [10, 2, 4, 20], "kW": [70, -2, -2, 70]})


def fit(speeds=SHORT, **options):
    return fit_wind(speeds, **{"step_minutes": 60, "period_minutes": 60, "unit": "m/s"} | options)


@pytest.mark.parametrize("calm", [0, 1e-6])
def test_the_recipe_behind_a_record_is_found_again(calm):
    recipe = fit(np.where(RECORD == 0, calm, RECORD))
    assert (recipe.shape, recipe.scale_ms) == pytest.approx((2, 6), rel=0.03)
    assert (recipe.calm_share, recipe.autocorrelation) == pytest.approx((0.2, 0.8), abs=0.015)


def test_half_hour_periods_keep_the_hourly_correlation():
    drawn = sample_speeds(replace(fit(RECORD, period_minutes=30), samples=50_000, seed=5), 1, 3)
    hourly = np.corrcoef(drawn[:, 0, 0], drawn[:, 0, 2])[0, 1]
    assert hourly == pytest.approx(pd.Series(RECORD).autocorr(), abs=0.01)


def test_birmingham():
    recipe = fit(public("alabama_tmy3_wind_ms.csv"), column="birmingham")
    found = recipe.shape, recipe.scale_ms, recipe.calm_share
    assert found == pytest.approx((2.33, 4.02, 0.17), abs=0.005)


def test_hub_height_scales_the_speeds_only():
    low, high = fit(), fit(height_m=6, hub_height_m=24, shear=0.5)
    assert high == replace(low, scale_ms=2 * low.scale_ms)


def test_gaps_in_any_form_part_their_neighbours(tmp_path):
    gappy = pd.Series(SHORT, pd.date_range("2024-01-01", periods=len(SHORT), freq="h", name="time"))
    gappy.iloc[5::3] = np.nan
    expected = fit(gappy.to_numpy())
    assert expected.autocorrelation > fit(gappy.dropna().to_numpy()).autocorrelation + 0.02
    assert fit(gappy.dropna()) == expected
    assert fit(gappy.to_frame("Speed (m/s)").dropna(), column="Speed (m/s)") == expected
    gappy.rename("Speed (m/s)").to_csv(tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16")
    assert fit(tmp_path / "a.csv", column="Speed (m/s)") == expected
    for word in ("NaN", "NA"):
        gappy.rename("speed").to_csv(tmp_path / "words.csv", na_rep=word)
        assert fit(tmp_path / "words.csv", column="speed") == expected
    lines = ["speed", *("" if np.isnan(speed) else str(speed) for speed in gappy)]
    (tmp_path / "b.csv").write_text("\n".join(lines), encoding="utf-8")
    assert fit(tmp_path / "b.csv", column="speed") == expected


@pytest.mark.parametrize("code", [9999, 999.9, 99, -999])
def test_a_code_for_missing_data_is_refused(code):
    with pytest.raises(CaseError, match=rf"row 12, .*no wind speed in m/s: {code}\. If they mark"):
        fit(np.insert(SHORT, 10, code))


def test_the_curve_is_sorted_clipped_and_ends_at_cut_out():
    speeds = [3, 4.1, 7, 8, 9, 22, 25.1]
    assert available_power(fit(curve=CURVE), speeds) == pytest.approx([0, 0, 34, 46, 58, 0, 0])
    clipped = fit(curve=CURVE, rated_kw=50, cut_out_ms=25)
    assert available_power(clipped, speeds) == pytest.approx([0, 0, 34, 46, 50, 50, 0])
    assert available_power(fit(curve=CURVE, cut_out_ms=8), [8, 8.1]) == pytest.approx([46, 0])


def test_points_between_semicolons_are_not_taken_for_decimals(tmp_path):
    (tmp_path / "curve.csv").write_text("m/s;Power [W]\n3;0\n8;4.800\n12;15.000\n")
    with pytest.raises(CaseError, match=r"'4\.800' is ambiguous"):
        fit(curve=tmp_path / "curve.csv")


def test_the_default_curve_is_not_passed_off_as_the_users():
    assert isinstance(fit().curve_kw, DefaultCurve)
    stated = fit(rated_kw=30).curve_kw
    assert max(stated) == 30 and not isinstance(stated, DefaultCurve)


def test_a_curve_file(tmp_path):
    text = "Cp [-],Power [kW],Wind Speed [m/s]\n0,0,3\n0.3,40,11\n"
    (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
    recipe = fit(curve=tmp_path / "curve.csv")
    assert (recipe.curve_ms, recipe.curve_kw) == ((3, 11), (0, 40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speeds": []}, "no speeds"),
        ({"speeds": [0] * 99}, "too few"),
        ({"speeds": [5] * 99}, "too alike"),
        ({"speeds": [*SHORT, "calm"]}, "row 402.*'calm'"),
        ({"speeds": [*SHORT, np.inf]}, "row 402"),
        ({"speeds": SHORT.reshape(2, -1)}, "not one series"),
        ({"speeds": np.c_[SHORT, SHORT * np.nan].ravel()}, "follow one another"),
        ({"speeds": pd.DataFrame({"a": SHORT})}, "column="),
        ({"speeds": pd.DataFrame({"a": SHORT}), "column": "speed"}, "no speeds under 'speed'"),
        ({"speeds": pd.Series(SHORT, pd.date_range("2024", periods=400))}, "step_minutes"),
        ({"step_minutes": 0}, "step_minutes"),
        ({"hub_height_m": -1}, "hub_height_m"),
        ({"unit": None}, "Pass unit="),
        ({"hub_height_m": 80}, "states no height.*Pass height_m"),
        ({"rated_kw": 250}, "the default curve ends at 50 kW.*curve="),
        ({"curve": CURVE, "rated_kw": 250}, "tops out at 70 kW, but rated_kw is 250"),
        ({"curve": CURVE.rename(columns={"kW": "power"})}, "no header states a unit of the power"),
        ({"curve": CURVE.assign(**{"m/s": [1, 2, 2, 3]})}, "row 4: this speed is listed twice"),
        ({"curve": CURVE.rename(columns={"kW": "Power [hp]"})}, "unit of the power"),
        ({"curve": CURVE.rename(columns={"m/s": "Speed (nudos)"})}, "unit of the speeds"),
        ({"curve": CURVE[["m/s"]]}, "unit of the power"),
        ({"curve": CURVE.assign(kW=0)}, "some power"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(CaseError, match=message):
        fit(**options)


def test_a_file_whose_first_column_has_no_name(tmp_path):
    rows = (f"{hour};{speed}".replace(".", ",") for hour, speed in enumerate(SHORT))
    (tmp_path / "wind.csv").write_text("\n".join([";speed", *rows]), encoding="utf-8")
    assert fit(tmp_path / "wind.csv", column="speed").shape == pytest.approx(fit().shape)


# Scale, shape and calm share of SciPy's fit to the speeds that each file was written from.
FITS = {
    "wind-unit-in-header/mph.csv": (6.49, 2.01, 0.058),
    "wind-unit-in-header/knots.csv": (7.37, 2.19, 0.058),
    "wind-unit-in-header/kmh.csv": (5.20, 1.92, 0.058),
    "wind-time-column-ignored/logger.csv": (7.30, 2.35, 0),
    "wind-downloads-refused/tmy3.csv": (6.19, 1.92, 0.058),
    "wind-downloads-refused/nsrdb.csv": (4.62, 2.15, 0.033),
    "wind-downloads-refused/wind-toolkit.csv": (7.70, 2.31, 0),
    "wind-downloads-refused/site.epw": (5.56, 2.20, 0.061),
    "wind-downloads-refused/ndbc-year.txt": (8.09, 2.44, 0.027),
    "wind-downloads-refused/ndbc-realtime.txt": (7.17, 2.34, 0.027),
    "wind-downloads-refused/lcd.csv": (5.79, 2.10, 0.095),
    "wind-downloads-refused/asos.csv": (5.45, 1.98, 0.098),
    "wind-downloads-refused/isd-lite.txt": (5.81, 1.98, 0.090),
}
LOGGER = INPUTS / "wind-time-column-ignored/logger.csv"
CURVES = INPUTS / "curve-in-watts"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FITS)
def test_users_files_give_the_wind_that_they_were_written_from(name):
    step = 60 if "header" in name else None
    unit = "m/s" if "logger" in name else None
    recipe = fit_wind(INPUTS / name, period_minutes=30, step_minutes=step, unit=unit)
    assert (recipe.scale_ms, recipe.shape) == pytest.approx(FITS[name][:2], abs=0.006)
    assert recipe.calm_share == pytest.approx(FITS[name][2], abs=0.0006)


def test_daily_means_are_refused():
    with pytest.raises(CaseError, match="daily means hide the wind's spread"):
        fit_wind(INPUTS / "wind-daily-means/daily.csv", period_minutes=30)
    hourly = fit_wind(INPUTS / "wind-daily-means/hourly.csv", period_minutes=30)
    assert hourly.shape == pytest.approx(1.93, abs=0.006)


def test_step_minutes_must_agree_with_a_files_times():
    recipe = fit(LOGGER, step_minutes=None, period_minutes=30)
    assert recipe.autocorrelation == pytest.approx(0.64, rel=0.03)
    assert fit(LOGGER, step_minutes=10, period_minutes=30) == recipe
    with pytest.raises(CaseError, match=r"step_minutes is 60.0, but the source says 10"):
        fit(LOGGER, step_minutes=60)
    with pytest.raises(CaseError, match=r"no dates and times\. Give step_minutes"):
        fit(step_minutes=None)


@pytest.mark.parametrize(("name", "height"), [("wind-toolkit.csv", 40), ("nsrdb.csv", 2)])
def test_a_records_own_height_counts(name, height):
    path = INPUTS / "wind-downloads-refused" / name
    assert fit(path, hub_height_m=4 * height, shear=0.5).scale_ms == 2 * fit(path).scale_ms
    with pytest.raises(CaseError, match=f"height_m is 10.0, but the source says {height}"):
        fit(path, height_m=10, hub_height_m=10)


def test_a_number_in_a_header_is_no_height():
    record = pd.DataFrame({"ws_80": SHORT})
    with pytest.raises(CaseError, match="Pass height_m"):
        fit(record, hub_height_m=80)
    assert fit(record, height_m=80, hub_height_m=80) == fit()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [str, pd.read_csv, lambda path: pd.read_csv(path).iloc[:, ::-1]])
@pytest.mark.parametrize(("name", "top"), [("watts.csv", 15), ("megawatts.csv", 250)])
def test_a_curve_is_in_the_units_of_its_headers(name, top, given):
    assert max(fit(curve=given(CURVES / name)).curve_kw) == top


def test_a_normalised_curve_is_scaled_by_the_rating():
    curve = pd.read_csv(CURVES / "normalised.csv")
    for rated_kw in (None, 60):
        with pytest.raises(CaseError, match=r"no header states a unit.*Power \[p\.u\.\]"):
            fit(curve=CURVES / "normalised.csv", rated_kw=rated_kw)
    shares = curve.set_axis(["Speed [m/s]", "Power [p.u.]"], axis="columns")
    assert max(fit(curve=shares, rated_kw=60).curve_kw) == 60
    stated = (curve * [3.6, 100]).set_axis(["Speed (km/h)", "Output %"], axis="columns")
    assert available_power(fit(curve=stated, rated_kw=60), [5, 13]) == pytest.approx([6, 60])
    with pytest.raises(CaseError, match="normalised"):
        fit(curve=stated)
