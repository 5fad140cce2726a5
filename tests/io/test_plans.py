import json
import math
import shutil
from dataclasses import fields, replace

import pandas as pd
import pytest

from mwtlib import CaseError, Plan, audit, load_case, load_plan, save_case, save_plan, solve
from mwtlib.io.plans import PLAN_FOLDER
from tests.case_files import DATA, contents, edit

SAVED = DATA / "format-1"


@pytest.fixture(scope="module")
def case():
    return load_case(SAVED / "case")


@pytest.mark.parametrize(
    "change",
    [
        lambda case: case,
        lambda case: case.with_fleet(0).replace(hydrogen=None),
        lambda case: case.with_fleet(4, unit=["007", "'=a", 'é,"<b>', "7"]).replace(name="a_$1 風"),
    ],
)
def test_a_plan_comes_back_exactly(case, tmp_path, change):
    plan = solve(change(case))
    save_plan(plan, tmp_path)
    again = load_plan(tmp_path)
    assert again.summary() == plan.summary()
    for name in (field.name for field in fields(Plan) if field.type is pd.DataFrame):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(plan, name), check_exact=True)


def test_a_plan_saved_in_format_1_still_loads_and_passes_its_audit(case):
    plan = load_plan(SAVED / "plan")
    assert set(plan.routes.unit) == {"=U2", "NA"}
    assert audit(case, plan) == []


def test_the_index_is_strict_json_and_no_cell_is_a_formula(tmp_path):
    save_plan(replace(load_plan(SAVED / "plan"), bound=-math.inf), tmp_path)
    index = json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    assert index["format"] == 4
    assert load_plan(tmp_path).bound == -math.inf
    assert "\n'=U2," in (tmp_path / "routes.csv").read_text()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda f: edit(f / "plan.json", '"format": 1', '"format": 5'), "Upgrade mwtlib"),
        (lambda f: edit(f / "plan.json", '"cur"', '"x"'), "'cur' is missing"),
        (lambda f: (f / "plan.json").unlink(), "no such file"),
        (lambda f: (f / "lines.csv").unlink(), r"lines\.csv: .* missing"),
        (lambda f: edit(f / "routes.csv", "unit", "x"), "columns are not"),
        (lambda f: edit(f / "dispatch.csv", "NA", "U9"), "unknown id 'U9'"),
        (lambda f: edit(f / "routes.csv", "NA,1,Depot,,\n", ""), "7 rows in place of 8"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, damage, words):
    damage(shutil.copytree(SAVED / "plan", tmp_path / "plan"))
    with pytest.raises(CaseError, match=words):
        load_plan(tmp_path / "plan")


def test_a_plan_replaces_a_plan_but_never_a_case(case, tmp_path):
    plan = load_plan(SAVED / "plan")
    save_plan(plan, tmp_path / "plan")
    save_plan(replace(plan, name="second"), tmp_path / "plan")
    assert load_plan(tmp_path / "plan").name == "second"
    save_case(case, tmp_path / "case")
    before = contents(tmp_path)
    for attempt in (PLAN_FOLDER.check, lambda folder: save_plan(plan, folder)):
        with pytest.raises(CaseError, match=r"buses\.csv: it is not part of a plan"):
            attempt(tmp_path / "case")
    assert contents(tmp_path) == before
