"""A damaged file gives a usable result or a CaseError. A good one gives its own numbers."""

import json
import os
import re
from contextlib import nullcontext, suppress
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mwtlib import CaseError, load_case, read_feeder, read_roads, read_wind
from mwtlib.importers.feeders.opendss_circuits import opendss_network
from mwtlib.importers.feeders.radial import radial_feeder
from mwtlib.importers.wind.power_curves import curve_points
from tests.imported import INPUTS, SAMPLES, quietly

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 60)),
    derandomize=True,
    database=None,
    deadline=None,
)
NUMBERS = "0 1 2 3 4 40 -1 0.5 1e308 -1e308 1e-320 1e999 Inf -Inf NaN 1/0 9^9^9 1_0 1j 00 1if"
MARKS = [
    *"[](){}'\"%;,=~<>&\n\t\0é",
    "...",
    "%{\n",
    "",
    "mpc",
    "mpc.bus",
    "end",
    "true",
    "9" * 5000,
]
PIECES = st.sampled_from(NUMBERS.split()) | st.sampled_from(MARKS) | st.text(max_size=4)
EDITS = st.lists(st.tuples(st.randoms(use_true_random=True), PIECES), min_size=1, max_size=3)
CELLS = st.sampled_from(
    [None, True, False, 0, 1, 2, -1, 1e308, 1e-320, 10**400, np.inf, "", "b", "hv", [], {}, [[1]]]
)
SERVICES = ("wind-", "meteostat", "dwd", "knmi", "ghcnh", "open-meteo", "pvgis", "epw")
WIND_RECORDS = sorted(path for start in SERVICES for path in INPUTS.glob(f"{start}*/*"))
NEED_MORE = "row-of-heights|in-rows|legend|interleaved|in-header/mast|ignored|offset|calm|language"
WIND_RECORDS = [
    path for path in WIND_RECORDS if not re.search(NEED_MORE, "/".join(path.parts[-2:]))
]
NET = {
    "bus": [{"vn_kv": kv, "in_service": True, "min_vm_pu": 0.9} for kv in (110, 20, 20, 20)],
    "ext_grid": [{"bus": 0, "vm_pu": 1, "max_p_mw": 5}],
    "load": [{"bus": 2, "p_mw": 1, "q_mvar": 0.5, "scaling": 1}],
    "switch": [{"bus": 2, "element": 3, "et": "b", "closed": True, "z_ohm": 0}],
    "line": [
        {"from_bus": 1, "to_bus": 2, "length_km": 1, "r_ohm_per_km": 1, "x_ohm_per_km": 1}
        | {"max_i_ka": 1, "parallel": 1}
    ]
    * 2,
    "trafo": [
        {"hv_bus": 0, "lv_bus": 1, "sn_mva": 9, "vn_hv_kv": 110, "vn_lv_kv": 20, "vk_percent": 9}
        | {"vkr_percent": 1, "tap_side": "hv", "tap_pos": 1, "tap_step_percent": 2}
        | {"tap_step_degree": 0}
    ],
}


def check(path):
    """Whether the file was read; if so, its numbers must be usable."""
    is_feeder = path.suffix in (".m", ".json", ".dss")
    try:
        result = quietly(read_feeder, path) if is_feeder else quietly(read_roads, path, "s")
    except CaseError as error:
        assert path.name in str(error)
        return False
    values = result.lines[["r_ohm", "x_ohm"]] if is_feeder else result.roads[["minutes"]]
    assert np.isfinite(values.to_numpy()).all()
    return True


def in_minutes(path):
    return read_roads(path, "min")


def may_be_refused(edits):
    return suppress(CaseError) if edits else nullcontext()


def mangled(text, edits):
    tokens = re.findall(r"[\w.]+|\W", text)
    for random, piece in edits:
        numbers = [index for index, token in enumerate(tokens) if token[:1].isdigit()] or [0]
        tokens[random.choice(numbers if random.random() < 0.6 else range(len(tokens)))] = piece
    return "".join(tokens)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.parametrize("sample", ["village.m", "village_net.tntp", "village.graphml"])
@seeded
@given(edits=EDITS)
@example(edits=[])
def test_edited_samples(folder, sample, edits):
    (folder / sample).write_text(mangled((SAMPLES / sample).read_text("utf-8"), edits), "utf-8")
    assert check(folder / sample) or edits


@settings(seeded, max_examples=40)
@given(data=st.binary(max_size=60), suffix=st.sampled_from(["m", "json", "tntp", "graphml"]))
def test_noise_is_refused(folder, data, suffix):
    (folder / f"noise.{suffix}").write_bytes(data)
    assert not check(folder / f"noise.{suffix}")


@seeded
@given(edits=st.lists(st.tuples(st.randoms(use_true_random=True), CELLS), max_size=3))
@example(edits=[])
def test_edited_nets(folder, edits):
    tables = {
        name: {
            "columns": list(rows[0]),
            "index": list(range(len(rows))),
            "data": [list(row.values()) for row in rows],
        }
        for name, rows in NET.items()
    }
    for random, cell in edits:
        table = random.choice(list(tables.values()))
        row = random.choice([table["columns"], table["index"], *table["data"] * 5])
        row[random.randrange(len(row))] = cell
    entries = {
        name: {"_class": "DataFrame", "orient": "split", "_object": json.dumps(table)}
        for name, table in tables.items()
    }
    text = json.dumps({"_class": "pandapowerNet", "_object": entries})
    (folder / "net.json").write_text(text, encoding="utf-8")
    assert check(folder / "net.json") or edits


@seeded
@given(sample=st.sampled_from(WIND_RECORDS), edits=EDITS)
@example(sample=INPUTS / "meteostat-kmh/hourly.csv", edits=[])
def test_edited_wind_records(folder, sample, edits):
    top = "\n".join(sample.read_text("utf-8").split("\n")[:20])
    (folder / "wind").write_text(mangled(top, edits), "utf-8")
    with may_be_refused(edits):
        speeds = quietly(read_wind, folder / "wind")
        assert speeds.dropna().between(0, 75).all()
        assert len(set(speeds.index[1:] - speeds.index[:-1])) <= 1


@seeded
@given(sample=st.sampled_from(sorted(INPUTS.glob("curve-*/*"))), edits=EDITS)
@example(sample=INPUTS / "curve-in-watts/watts.csv", edits=[])
def test_edited_curves(folder, sample, edits):
    (folder / "curve").write_text(mangled(sample.read_text("utf-8"), edits), "utf-8")
    with may_be_refused(edits):
        speeds, power = quietly(curve_points, folder / "curve", None)
        assert (np.diff(speeds) > 0).all()
        assert np.isfinite(power).all()


@settings(seeded, max_examples=1 + seeded.max_examples // 3)
@given(part=st.integers(1, 9), edits=EDITS)
@example(part=1, edits=[])
def test_edited_workbooks(folder, part, edits):
    pytest.importorskip("openpyxl")
    with ZipFile(INPUTS / "other-formats/case.xlsx") as old, ZipFile(folder / "a.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, mangled(text, edits) if f"sheet{part}." in name else text)
    with may_be_refused(edits):
        assert np.isfinite(quietly(load_case, folder / "a.xlsx").buses.p_kw).all()


@settings(seeded, max_examples=1 + seeded.max_examples // 30)  # each starts a process
@given(edits=EDITS)
@example(edits=[])
def test_edited_opendss_scripts(folder, edits):
    pytest.importorskip("opendssdirect")
    text = mangled((SAMPLES / "village.dss").read_text("utf-8"), edits)
    (folder / "village.dss").write_text(text, "utf-8")
    assert check(folder / "village.dss") or edits


SAVED_AS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "newline": st.sampled_from(["\n", "\r\n"]),
    }
)
# Blank lines and blanks at the end change nothing in any format.
ENDINGS = st.sampled_from(["", "\n", "\n\n\n", "\n \n"])


@pytest.mark.parametrize("sample", WIND_RECORDS, ids=lambda path: path.parent.name + path.name)
@settings(seeded, max_examples=1 + seeded.max_examples // 30)
@given(saved_as=SAVED_AS, ending=ENDINGS)
def test_a_wind_record_is_the_same_however_it_is_saved(folder, sample, saved_as, ending):
    (folder / "good").write_text(sample.read_text("utf-8").rstrip("\n") + ending, **saved_as)
    assert quietly(read_wind, folder / "good").equals(quietly(read_wind, sample))


@pytest.mark.parametrize("sample", ["village.m", "village_net.tntp"])
@settings(seeded, max_examples=1 + seeded.max_examples // 10)
@given(saved_as=SAVED_AS, ending=ENDINGS, blank=st.sampled_from([" ", "   ", "\t"]))
def test_a_network_is_the_same_however_it_is_spaced(folder, sample, saved_as, ending, blank):
    text = re.sub(r"(?<=\d)[ \t]+(?=\d)", blank, (SAMPLES / sample).read_text("utf-8"))
    (folder / sample).write_text(text + ending, **saved_as)
    read, table = (read_feeder, "lines") if sample.endswith(".m") else (in_minutes, "roads")
    ours, expected = (getattr(quietly(read, place / sample), table) for place in (folder, SAMPLES))
    assert ours.equals(expected)


# The headers of the speeds and of a column beside them, and the speeds' unit in m/s.
SPEED_HEADERS = [
    ("Wind speed (m/s)", "Gust (m/s)", 1),
    ("speed_mph", "direction", 0.44704),
    ("WS50M (m/s)", "T2M", 1),
    ("Wind [knots]", "Temperature", 1852 / 3600),
    ("wspd", "wpgt", 1 / 3.6),
    ("wind_speed", "wind_speed_Quality_Code", 1),
    ("wind_speed_10m (km/h)", "rain (mm)", 1 / 3.6),
]
TIME_FORMS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%Y%m%d:%H%M", "%Y%m%d%H%M"]


@seeded
@given(
    tenths=st.lists(st.integers(0, 300), min_size=5, max_size=30),
    headers=st.sampled_from(SPEED_HEADERS),
    step=st.sampled_from([10, 30, 60]),
    time_form=st.sampled_from(TIME_FORMS),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    order=st.permutations(range(3)),
    title=st.sampled_from(["", "Example Field\n", "# Example Field\n\n"]),
    newest_first=st.booleans(),
    saved_as=SAVED_AS,
)
def test_a_written_record_is_read_back(
    folder, tenths, headers, step, time_form, marks, order, title, newest_first, saved_as
):
    speed, other, size = headers
    values = np.array(tenths) / 10
    values[2] = np.nan
    times = pd.date_range("2024-02-28 23:00", periods=len(values), freq=f"{step}min")
    frame = pd.DataFrame({"time": times.strftime(time_form), speed: values, other: 5})
    frame = frame.iloc[:: -1 if newest_first else 1, list(order)]
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=False, lineterminator="\n")
    (folder / "written").write_text(title + text, **saved_as)
    speeds = quietly(read_wind, folder / "written")
    assert list(speeds.index) == list(times)
    assert speeds.to_numpy() == pytest.approx(values * size, nan_ok=True)


@settings(seeded, max_examples=1 + seeded.max_examples // 3)
@given(
    buses=st.lists(st.tuples(st.integers(0, 9), st.integers(1, 900)), min_size=1, max_size=6),
    name=st.sampled_from(["l{}", "l(r:{})", "L-{}"]),
    between=st.sampled_from([" ", ", ", "\n~ ", " ! note\nmore "]),
    spelling=st.sampled_from([str.lower, str.upper, str.title]),
    saved_as=SAVED_AS,
)
def test_a_written_script_is_read_back(folder, buses, name, between, spelling, saved_as):
    pytest.importorskip("opendssdirect")
    rows = ["new circuit.c basekv=12.47 bus1=b0"]
    for bus, (parent, kw) in enumerate(buses, start=1):
        line = [
            f"new line.{name.format(bus)}",
            f"bus1=b{parent % bus}",
            f"bus2=b{bus}",
            f"r1={bus}",
        ]
        rows += [between.join(line), between.join([f"new load.{bus}", f"bus1=b{bus}", f"kw={kw}"])]
    (folder / "written.dss").write_text(spelling("\n".join(rows)), **saved_as)
    feeder = quietly(radial_feeder, opendss_network(folder / "written.dss"))
    assert feeder.buses.p_kw.tolist() == [0, *(kw for _, kw in buses)]
    assert sorted(feeder.lines.r_ohm) == pytest.approx(list(range(1, len(buses) + 1)))
