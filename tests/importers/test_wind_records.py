from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, WindRecipe, fit_wind
from mwtlib.wind import available_power, sample_speeds
from tests.imported import public

TRUTH = WindRecipe(shape=2, scale_ms=6, calm_share=0.2, autocorrelation=0.8, samples=1)
RECORD = sample_speeds(TRUTH, 1, 20_000).ravel()
SHORT = RECORD[:400].round(1)
CURVE = pd.DataFrame({"v": [10, 2, 4, 20], "kW": [70, -2, -2, 70]})


def fit(speeds=SHORT, **options):
    return fit_wind(speeds, **{"step_minutes": 60, "period_minutes": 60} | options)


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
        ({"curve": CURVE * [1, 1000]}, "watts"),
        ({"curve": CURVE.assign(v=[1, 2, 2, 3])}, "row 4: this speed is listed twice"),
        ({"curve": CURVE[["v"]]}, "two columns"),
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
