"""A released file is never replaced by another result."""

import json
import warnings

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

import mwtlib
from mwtlib.io.paths import PROJECT_VARIABLE


def run(cost=100.0, colour="red", name="costs", **parameters):
    study = mwtlib.notebook.begin(parameters)
    study.save_table(name, pd.Series({"I": cost, "II": 2 * cost}, name="Cost"), note=study.caveat)
    figure, ax = pyplot.subplots(figsize=(3, 1))
    ax.set_axis_off()
    ax.bar([0], [cost], color=colour)
    ax.set_ylim(0, 200)
    study.save_figure(name, figure)
    study.save_file("film.gif", str(round(cost)).encode())
    return study


@pytest.fixture
def figures(tmp_path, monkeypatch):
    monkeypatch.setenv(PROJECT_VARIABLE, str(tmp_path))
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    with matplotlib.rc_context({"backend": "agg"}):
        run(output_dir=tmp_path / "figures/beyond")
        listing = {"17_mine": ["beyond/costs.csv", "beyond/costs.png", "beyond/film.gif"]}
        (tmp_path / "figures/reference.json").write_text(json.dumps(listing))
        yield tmp_path / "figures"


def released(figures):
    files = [path for path in figures.rglob("*.*") if "changed" not in path.parts]
    return {path: (path.read_bytes(), path.stat().st_ino) for path in files}


def changed(figures):
    return " ".join(sorted(path.name for path in figures.glob("changed/*/*")))


def test_an_unchanged_run_says_nothing_and_writes_only_what_is_missing(figures, capsys):
    before = released(figures)
    assert (run(seed=1).caveat, released(figures), capsys.readouterr().out) == ("", before, "")
    for suffix in "pdf", "csv":
        (figures / f"beyond/costs.{suffix}").unlink()
    run()
    assert {p: c for p, (c, _) in released(figures).items()} == {p: before[p][0] for p in before}
    assert not (figures / "changed").exists()


@pytest.mark.parametrize("output_dir", ["", "figures", "figures/beyond"])
def test_another_result_is_marked_and_set_aside(figures, capsys, monkeypatch, output_dir):
    monkeypatch.chdir(figures.parent)
    before, study = released(figures), run(150.0, output_dir=output_dir)
    assert released(figures) == before
    assert (
        changed(figures) == "costs.csv costs.json costs.md costs.pdf costs.png costs.tex film.gif"
    )
    assert (figures / "changed/.gitignore").read_text() == "*\n"
    assert capsys.readouterr().out.splitlines()[0].replace("\\", "/") == (
        "costs.csv is not the released file, and is in ./figures/changed/beyond. "
        "I, Cost: 100.0 → 150.0, and 1 more."
    )
    assert study.caveat == "Not the published setting: costs differs from its reference."
    assert pd.read_csv(figures / "changed/beyond/costs.csv")["setting"][0] == study.caveat
    assert pyplot.imread(figures / "changed/beyond/costs.png").shape[0] > 160  # it has the note


def test_a_change_within_the_tolerance_or_of_the_picture_is_set_aside_with_no_mark(figures):
    before = released(figures)
    assert (run(100.01, "blue").caveat, released(figures)) == ("", before)
    assert changed(figures) == "costs.csv costs.json costs.md costs.pdf costs.png costs.tex"
    assert "setting" not in pd.read_csv(figures / "changed/beyond/costs.csv")


def test_a_wider_gap_in_the_cell_does_not_widen_the_tolerance(figures):
    assert run(101.0, gap=0.05).caveat


def test_the_latest_run_is_read_and_the_mark_goes_when_the_numbers_come_back(figures):
    study = run(150.0)
    assert study.read_table("costs", "17_mine")["Cost"][0] == 150
    study.save_table("costs", pd.Series({"I": 100.0, "II": 200.0}, name="Cost"), note=study.caveat)
    assert (study.caveat, study.read_table("costs", "17_mine")["Cost"][0]) == ("", 100)


def test_a_chosen_folder_gets_every_file_with_its_mark(figures, tmp_path):
    before = released(figures)
    for cost in 100.0, 150.0:
        run(cost, output_dir=tmp_path / "out")
        saved = pd.read_csv(tmp_path / "out/costs.csv")
        assert (saved["Cost"][0], "setting" in saved) == (cost, cost != 100)
    assert (released(figures), changed(figures)) == (before, "")


def test_a_readers_own_outputs_are_replaced_as_usual(figures):
    for cost in 1.0, 2.0:
        assert run(cost, name="mine").caveat == ""
        assert pd.read_csv(figures / "mine.csv")["Cost"][0] == cost


def test_an_own_table_cannot_take_the_record_of_a_released_picture(figures):
    (figures / "reference.json").write_text('{"17_mine": ["beyond/costs.png"]}')
    before = released(figures)
    run(150.0, output_dir=figures / "beyond", seed=3)
    assert released(figures)[figures / "beyond/costs.json"] == before[figures / "beyond/costs.json"]
