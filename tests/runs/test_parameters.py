import math

import pytest
from papermill.translators import translate_parameters

from mwtlib.runs.parameters import ParameterError, check_parameters, convert_injected

CELL = """
draws = 100
gap = 1e-4
show: bool = True
solver = "SCIP"
fleets = [6, 10]
shifts = [0, 1.5]
cases = ["case-1", "case-2"]
pair = (1, 2)
prices = {6: 0.5}
time_limit = None
"""


def run(*cells, namespace=None):
    """A kernel's namespace after these cells."""
    namespace = namespace or {"_ih": [""]}
    for cell in cells:
        namespace["_ih"].append(cell.strip())
        exec(cell, namespace)
    return namespace


def injected(**given):
    return translate_parameters("python3", "python", given)


def under_papermill(cell=CELL, **given):
    namespace = run(cell, injected(**given), "import sys")
    convert_injected(namespace)
    return namespace


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("show", "false", False),
        ("show", "No", False),
        ("show", 0, False),
        ("show", "TRUE", True),
        ("gap", "1e-3", 0.001),
        ("gap", 0, 0.0),
        ("gap", math.inf, math.inf),
        ("draws", "10", 10),
        ("draws", "010", 10),
        ("draws", 10.0, 10),
        ("fleets", "[1,2]", [1, 2]),
        ("fleets", (1, 2), [1, 2]),
        ("fleets", "[]", []),
        ("shifts", ["1e-3", 2], [0.001, 2.0]),
        ("cases", "[case-3, case-1]", ["case-3", "case-1"]),
        ("pair", (3, 4), (3, 4)),
        ("pair", [3, 4], (3, 4)),
        ("prices", {10: 1}, {10: 1.0}),
        ("prices", "{10: 1e-3}", {10: 0.001}),
        ("solver", "false", "false"),
        ("solver", 2024, "2024"),
        ("solver", 'C:\\runs\\"é"', 'C:\\runs\\"é"'),
        ("time_limit", "1e2", 100.0),
        ("time_limit", "null", None),
    ],
)
def test_a_value_takes_the_type_of_its_default(name, given, expected):
    assert repr(under_papermill(**{name: given})[name]) == repr(expected)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("show", "maybe"),
        ("show", 2),
        ("draws", 2.5),
        ("draws", "ten"),
        ("draws", True),
        ("draws", None),
        ("draws", math.inf),
        ("gap", math.nan),
        ("gap", "0,001"),
        ("gap", "1:30"),
        ("fleets", 6),
        ("fleets", "[1, 2"),
        ("fleets", "[1, 2.5]"),
        ("cases", "case-1"),
        ("prices", [1]),
        ("solver", 1.10),
    ],
)
def test_a_value_of_another_kind_is_refused(name, given):
    with pytest.raises(ParameterError, match=f"'{name}' must be"):
        under_papermill(**{name: given})


def test_an_unknown_parameter_is_refused_with_its_nearest_match():
    with pytest.raises(ParameterError, match=r"no parameter 'draw'\. Did you mean 'draws'"):
        under_papermill(draw=10)


def test_a_value_derived_in_the_parameters_cell_may_not_go_stale():
    cell = "units = 6\ncapacity = 50 * units\nseed = 0"
    with pytest.raises(ParameterError, match="'capacity' is computed from 'units'"):
        under_papermill(cell, units=10)
    assert under_papermill(cell, seed=1)["capacity"] == 300
    assert under_papermill(cell, units=10, capacity=7)["capacity"] == 7


def test_papermills_output_runs_again_by_hand_and_later_edits_win():
    namespace = run(CELL, injected(show="false", draws="10"), "draws = 3", "import sys")
    convert_injected(namespace)
    assert (namespace["show"], namespace["draws"]) == (False, 3)


@pytest.mark.parametrize("name", ["draws", "draw"])
def test_a_lost_tag_is_named(name):
    namespace = run(injected(**{name: 5}), CELL, "import sys")
    with pytest.raises(ParameterError, match=f"tag `parameters`.*{name!r} is lost"):
        convert_injected(namespace)
    with pytest.raises(ParameterError, match="tag `parameters`"):
        check_parameters("", {name: 5})


def test_a_notebooks_own_heading_is_no_lost_tag():
    namespace = run("# Parameters\ndraws = 100", "colour = 'red'", "import sys")
    convert_injected(namespace)
    assert namespace["draws"] == 100
