"""Small case folders for tests to edit."""

import csv
from pathlib import Path

import pytest

from mwtlib import CaseError, load_case
from mwtlib.io.starter import write_starter

DATA = Path(__file__).parent / "data"
REFERENCE_CASES = sorted(
    p.parent for d in ("cases", "large") for p in DATA.glob(f"{d}/*/case.toml")
)
WIND = "scenario,probability,microgrid,period,available_kw\n" + "".join(
    f"{scenario},{probability},{microgrid},{period},{period * 2.5}\n"
    for scenario, probability in (("calm", 0.25), ("gale", 0.75))
    for microgrid in ("North", "South")
    for period in range(1, 13)
)


def small_case(folder):
    """The starter case with all twelve tables, and with each header in row 1."""
    write_starter(folder)
    for path in folder.glob("*.csv"):
        lines = path.read_text("utf-8").splitlines(keepends=True)
        path.write_text("".join(line for line in lines if line[0] != "#"), "utf-8")
    (folder / "case.toml").write_text(
        'name = "small"\nperiods = 12\nperiod_minutes = 30\n[model]\nwind_limit = "site"\n', "utf-8"
    )
    (folder / "wind.csv").write_text(WIND, "utf-8")
    return folder


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def problems_of(folder):
    with pytest.raises(CaseError) as caught:
        load_case(folder)
    return caught.value.problems


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}
