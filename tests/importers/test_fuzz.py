"""Any file gives a result or a CaseError."""

import json
import os
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwtlib import CaseError, read_feeder, read_roads
from tests.imported import SAMPLES, quietly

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
    is_feeder = path.suffix in (".m", ".json")
    try:
        result = quietly(read_feeder if is_feeder else read_roads, path)
    except CaseError as error:
        assert path.name in str(error)
        return False
    values = result.lines[["r_ohm", "x_ohm"]] if is_feeder else result.roads[["minutes"]]
    assert np.isfinite(values.to_numpy()).all()
    return True


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.parametrize("sample", ["village.m", "village_net.tntp", "village.graphml"])
@seeded
@given(edits=EDITS)
def test_edited_samples(folder, sample, edits):
    tokens = re.findall(r"[\w.]+|\W", (SAMPLES / sample).read_text(encoding="utf-8"))
    for random, piece in edits:
        numbers = [index for index, token in enumerate(tokens) if token[:1].isdigit()]
        tokens[random.choice(numbers if random.random() < 0.6 else range(len(tokens)))] = piece
    (folder / sample).write_text("".join(tokens), encoding="utf-8")
    check(folder / sample)


@settings(seeded, max_examples=40)
@given(data=st.binary(max_size=60), suffix=st.sampled_from(["m", "json", "tntp", "graphml"]))
def test_noise_is_refused(folder, data, suffix):
    (folder / f"noise.{suffix}").write_bytes(data)
    assert not check(folder / f"noise.{suffix}")


@seeded
@given(edits=st.lists(st.tuples(st.randoms(use_true_random=True), CELLS), max_size=3))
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
