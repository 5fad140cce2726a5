"""What was released keeps working, and what it saved still opens.

Each folder of tests/data/released was written by the commit that it is named for. Never edit one.
"""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from mwtlib import audit, load_case, load_plan, save_case, save_plan
from mwtlib.validation.schema import TABLES
from tests.promises import breaks
from tests.promises.interface import ROOT, interface
from tests.reference import DATA

(INTERFACE,) = DATA.glob("released/*/interface.json")  # of the last release alone
RELEASED = json.loads(INTERFACE.read_text(encoding="utf-8"))
SAVED = sorted(path.parent for path in DATA.glob("released/*/*/plan"))
WORKBOOKS = sorted(DATA.glob("released/*/*/case.xlsx"))
today = cache(interface)


def edit_of(plan):
    return plan.edit and {
        "edits": list(plan.edits),
        "waived": list(plan.edit.waived),
        "costs": plan.costs,
        "values": {name: value.tolist() for name, value in plan.values.items()},
        "injected_kw": plan.edit.injections.p_kw.sum(),
    }


@pytest.mark.slow
def test_a_program_written_against_the_release_still_runs(tmp_path):
    pytest.importorskip("openpyxl")
    program = Path(__file__).with_name("released_program.py")
    variables = os.environ | {"MWTLIB_PROJECT": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, program, DATA], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


def test_every_released_call_still_binds():
    for name in RELEASED["functions"].keys() - breaks.NAMES:
        old = [a for a in RELEASED["functions"][name] if a[0] not in breaks.ARGUMENTS]
        new = today()["functions"][name]
        by_position = [[a[0] for a in s if a[1] == "POSITIONAL_OR_KEYWORD"] for s in (old, new)]
        assert by_position[1][: len(by_position[0])] == by_position[0], name
        defaults = {argument: default for argument, _, default in new}
        assert {a[0] for a in old} <= set(defaults), name
        required = {a[0] for a in new if a[2] is None and not a[1].startswith("VAR")}
        assert required <= {a[0] for a in old if a[2] is None}, name


def test_flags_parameters_cases_and_figures_are_still_there():
    old, new = RELEASED, today()
    for kind, gone in ("flags", breaks.FLAGS), ("notebooks", breaks.ARGUMENTS):
        for name, items in old[kind].items():
            assert set(items) - gone <= set(new[kind][name]), name
    assert old["cases"].items() <= new["cases"].items()
    moved = {path.name for path in (ROOT / "figures" / breaks.MOVED_FIGURES).glob("*.*")}
    assert set(old["figures"]) <= set(new["figures"]) | moved


@pytest.mark.filterwarnings("ignore::mwtlib.CaseWarning")
@pytest.mark.parametrize("folder", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_saved_work_opens_whole_and_can_be_saved_over(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    case, plan = load_case(folder / "case"), load_plan(folder / "plan")
    assert case.fingerprint() == expected["fingerprint"]
    assert plan.summary().items() >= expected["summary"].items()
    assert audit(case, plan) == []
    assert edit_of(plan) == expected.get("edit")
    for name, value in expected.get("first_stage", {}).items():
        assert plan.edit.first_stage[name].tolist() == value
    if "in_service" in expected:
        assert plan.edit.in_service.in_service.tolist() == expected["in_service"]

    copy = shutil.copytree(folder, tmp_path / "copy")
    save_case(case, copy / "case")
    save_plan(plan, copy / "plan")
    assert load_case(copy / "case") == case
    assert load_plan(copy / "plan").buses.equals(plan.buses)
    assert edit_of(load_plan(copy / "plan")) == expected.get("edit")


@pytest.mark.filterwarnings("ignore::mwtlib.CaseWarning")
@pytest.mark.parametrize("path", WORKBOOKS, ids=lambda path: path.parent.name)
def test_a_saved_workbook_opens_whole_and_can_be_saved_over(path, tmp_path):
    pytest.importorskip("openpyxl")
    case, from_folder = load_case(path), load_case(path.with_suffix(""))
    assert case == from_folder
    for table in TABLES:  # with the names, coordinates and notes that a fingerprint leaves out
        assert getattr(case, table).equals(getattr(from_folder, table)), table

    copy = shutil.copytree(path.parent, tmp_path / "copy") / path.name
    save_case(case.with_fleet(1), copy)
    assert load_case(copy) == case.with_fleet(1)


def test_a_starter_that_a_release_wrote_still_opens():
    (folder,) = DATA.glob("released/*/starter")
    assert load_case(folder).fingerprint() == RELEASED["cases"]["starter"]
