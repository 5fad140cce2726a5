import json
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from jupyter_client.manager import run_kernel
from matplotlib import pyplot

import mwtlib
from mwtlib.io.paths import PROJECT_VARIABLE, bundled_data
from tests.tiny_notebooks import BEGIN, write_notebook

SMALL = Path(__file__).parent / "data/cases/one-scenario"
FRAME = pd.DataFrame({"cost": [1.5]})


@pytest.fixture
def begin(tmp_path, monkeypatch):
    monkeypatch.setenv(PROJECT_VARIABLE, str(tmp_path))
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    with matplotlib.rc_context():
        yield lambda **parameters: mwtlib.notebook.begin(parameters)


def test_a_project_uses_its_own_data_and_other_folders_the_bundled(begin, tmp_path):
    assert (begin().data, begin().figures) == (bundled_data(), tmp_path / "figures")
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "data/paper").mkdir(parents=True)
    (tmp_path / "data/paper/trips.csv").touch()
    mwtlib.save_case(mwtlib.load_case(SMALL).replace(name="edited"), tmp_path / "data/case-1")
    assert begin().load("case-1").name == "edited"


def test_files_are_saved_with_a_record_of_inputs_and_solves(begin, tmp_path):
    study = begin(
        output_dir=str(tmp_path / "out"), solver="HIGHS", gap=1e-6, seed=7, AXIS=1, inf=1e999
    )
    loaded, small = study.load("case-1"), mwtlib.load_case(SMALL)
    plan = study.sweep({("small", 1): small})["small", 1]
    study.save_table("table", FRAME)
    figure = pyplot.figure(figsize=(1, 1))
    study.save_figure("fig", figure)

    saved = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert " ".join(saved) == "fig.json fig.pdf fig.png table.csv table.json table.md table.tex"
    text = (tmp_path / "out/table.json").read_text(encoding="utf-8")
    record = json.loads(text)
    assert record["cases"] == {"Case I": loaded.fingerprint()}
    assert record["parameters"] == {"gap": 1e-6, "seed": 7}
    assert (record["status"], record["gap"], record["engines"]) == ("optimal", 1e-6, [plan.engine])
    assert record["largest_cost"] == pytest.approx(plan.objective, rel=0.05)
    assert record["versions"]["pandas"] == pd.__version__
    assert "python" not in record["versions"]  # or another Python would change every record
    assert tmp_path.name not in text + repr(study)
    assert not pyplot.fignum_exists(figure.number)


def test_a_pdf_is_drawn_again_if_it_is_missing_or_the_picture_changed(begin, tmp_path):
    def save(colour):
        begin().save_figure("fig", pyplot.figure(figsize=(1, 1), facecolor=colour))
        return pdf.read_bytes(), pdf.stat().st_ino

    pdf = tmp_path / "figures/fig.pdf"
    red = save("red")
    assert save("red") == red
    blue, _ = save("blue")
    pdf.unlink()
    assert save("blue")[0] == blue != red[0]


def test_the_record_changes_with_the_input_and_with_nothing_else(begin, tmp_path):
    def record(case):
        study = begin(cache_dir=str(tmp_path / "cache"))
        study.sweep({"only": case}, cache=False)
        study.save_table("table", FRAME)
        return json.loads((tmp_path / "figures/table.json").read_bytes())

    case = mwtlib.load_case(SMALL)
    first = record(case)
    assert record(case) == first
    assert record(case.with_road_times(2))["input_hash"] != first["input_hash"]


def test_plans_rescued_from_a_failed_sweep_are_in_the_record(begin, tmp_path, monkeypatch):
    case = mwtlib.load_case(SMALL)
    unproved = replace(mwtlib.solve(case), status="time_limit", bound=0.0)

    def solve(asked, **options):
        if asked.fleet.empty:
            raise mwtlib.SolveError("no plan")
        return unproved

    monkeypatch.setitem(vars(mwtlib), "solve", solve)
    study = begin(workers=1)
    with pytest.raises(mwtlib.SolveError):
        study.sweep({"bad": case.with_fleet(0), "slow": case})
    study.save_table("table", FRAME)
    record = json.loads((tmp_path / "figures/table.json").read_bytes())
    assert (record["status"], record["gap"]) == ("time_limit", 1.0)


def test_a_name_cannot_lead_out_of_the_figures_folder(begin, tmp_path):
    with pytest.raises(ValueError, match="plain file name"):
        begin().save_table("../table", FRAME)
    with pytest.raises(ValueError, match="Use save_table"):
        begin().save_file("table1.csv", b"")
    assert not list(tmp_path.iterdir())


def test_warnings_show_no_path(begin, tmp_path):
    begin()
    shown = warnings.formatwarning(f"see {tmp_path}/data", UserWarning, __file__, 1)
    assert shown == "UserWarning: see ./data\n"


def test_plain_papermill_fails_on_a_misspelt_parameter(tmp_path):
    write_notebook(tmp_path / "in.ipynb", "draws = 100", BEGIN)
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", "-p", "draw", "10"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode != 0
    assert "Did you mean 'draws'?" in result.stderr


def test_the_same_cells_pass_with_a_person_at_the_keyboard(tmp_path):
    with run_kernel(kernel_name="python3", cwd=tmp_path) as kernel:
        for cell in ("draws = 100", "# Parameters\ndraw = 10", BEGIN):
            reply = kernel.execute_interactive(cell, allow_stdin=True, timeout=300)
            assert reply["content"]["status"] == "ok"


def test_a_failed_sweep_stops_the_saving(tmp_path):
    solve = "plans = study.sweep({'a': case.with_fleet(turbines)}, edit=edit)"
    start = f"{BEGIN}\nimport pandas\ncase = study.load(r'{SMALL}')\nedit = None"
    record = tmp_path / "cost.json"
    with run_kernel(kernel_name="python3", cwd=tmp_path) as kernel:

        def run(*cells):
            replies = [kernel.execute_interactive(c, allow_stdin=True, timeout=300) for c in cells]
            return replies[-1]["content"]

        def saved():
            reply = run("study.save_table('cost', pandas.Series([plans['a'].objective]));")
            return reply.get("evalue") or record.read_text(encoding="utf-8")

        run(f"turbines = 1\noutput_dir = cache_dir = r'{tmp_path}'", start, solve)
        first = saved()
        assert json.loads(first)["status"] == "optimal"
        (shown,) = run("edit = lambda m: 1 / 0", solve)["traceback"]
        assert shown.startswith("SweepError: ZeroDivisionError")
        assert "The last sweep did not finish" in saved()
        run(f"try:\n    {solve}\nexcept mwtlib.SolveError:\n    pass")
        assert saved() == first


def test_an_edited_parameter_counts_with_no_new_begin_but_a_later_name_does_not(begin, tmp_path):
    names = {"gap": 1e-4}
    study = mwtlib.notebook.begin(names)
    names |= {"gap": 1e-2, "method": "a loop's variable"}
    study.sweep({"only": mwtlib.load_case(SMALL)})
    study.save_table("table", FRAME)
    assert json.loads((tmp_path / "figures/table.json").read_bytes())["gap"] == 1e-2


def test_compare_scores_by_the_printed_tolerance(begin, tmp_path):
    paper, tolerance = pd.read_csv(bundled_data() / "paper/values.csv").iloc[0][
        ["paper", "tolerance"]
    ]
    ours = {"f10-I-best-fleet": 12, "t1-I-with": paper - tolerance, "t1-I-saving": float("nan")}
    begin().compare("some", ours)
    scores = pd.read_csv(tmp_path / "figures/some_scores.csv", index_col="id").verdict.to_dict()
    assert scores == {"t1-I-with": "match", "t1-I-saving": "miss", "f10-I-best-fleet": "match"}
    with pytest.raises(ValueError, match="no id 't9'"):
        begin().compare("some", {"t9": 1})


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [(5, "miss"), (12.9, "miss"), (13, "match"), (16, "match"), (19, "match"), (19.1, "miss")],
)
def test_a_value_misses_below_the_papers_as_it_does_above(begin, tmp_path, ours, verdict):
    """The paper prints 16, and the tolerance is 3."""
    shown = begin().compare("some", {"t1-I-saving": ours})
    assert pd.read_csv(tmp_path / "figures/some_scores.csv").verdict.tolist() == [verdict]
    assert "Table 1, Case I, saving" in repr(shown)


def test_each_printed_value_has_its_own_label_in_words(begin):
    labels = begin().printed.label
    assert labels["t5-III-meg10-co2"] == "Table 5, Case III, CO2 with ten generators"
    assert labels["t2-saving-sd"] == "Table 2, saving, standard deviation of 100 draws"
    assert labels.is_unique
    assert not labels.str.contains("MWT|MEG").any()


def test_the_papers_column_follows_ours_where_it_prints_any(begin, tmp_path):
    ours = pd.DataFrame({"Cost": [1.5, 2.5], "Saving": [3.5, 4.5]}, index=["a", "b"])
    begin().save_beside_paper("some", ours, [[1, None], [None, None]])
    saved = pd.read_csv(tmp_path / "figures/some_beside_paper.csv", index_col=0).iloc[:, :3]
    assert list(saved) == ["Cost, ours", "Cost, paper", "Saving, ours"]
    assert saved.fillna(0).to_numpy().tolist() == [[1.5, 1, 3.5], [2.5, 0, 4.5]]
    with pytest.raises(ValueError, match="2 rows of 2 values"):
        begin().save_beside_paper("some", ours, [[1, 2]])


def test_the_fitted_values_are_named_beside_the_papers(begin, tmp_path):
    ours = pd.DataFrame(1.0, ["a", "b", "c"], ["I", "II"])
    ids = [["t1-I-with", "t1-II-with"], ["t1-I-without", None], [None, "t1-II-saving"]]
    begin().save_beside_paper("some", ours, ids)
    saved = pd.read_csv(tmp_path / "figures/some_beside_paper.csv")
    assert (saved["I, paper"][0], saved["Fitted"].tolist()) == (31_834, ["I", "all", "none"])


def documented(m):
    """Only words."""
    # m.constraints.clear()


def passing(m):
    pass


def real(m):
    """Words, and a deed."""
    m.constraints.clear()


def test_an_empty_edit_is_served_from_the_cache_and_a_real_one_is_passed_on(begin, monkeypatch):
    case, edits = mwtlib.load_case(SMALL).with_road_times(3), []
    plan = mwtlib.solve(case)
    monkeypatch.setitem(vars(mwtlib), "solve", lambda *_, **o: edits.append(o.get("edit")) or plan)
    wrapped = partial(real)
    for edit in None, documented, passing, {"only": passing}, real, {"only": real}, wrapped:
        begin(workers=1).sweep({"only": case}, edit=edit)
    assert edits == [None, real, real, wrapped]


def test_the_second_reconstruction_has_its_own_inputs_and_outputs(begin, tmp_path):
    for folder in "notebooks", "data/paper":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "data/paper/trips.csv").touch()
    for name in "case-1", "case-1b", "small":
        mwtlib.save_case(mwtlib.load_case(SMALL).replace(name=name), tmp_path / "data" / name)
    (tmp_path / "data/fitted-b.csv").write_text("name,value\nprice,2\n")
    study = begin(reconstruction="second", output_dir=str(tmp_path / "out"))
    assert [study.load(name).name for name in ("case-1", "small")] == ["case-1b", "small"]
    assert (study.fitted["price"], study.figures) == (2, tmp_path / "out/second")
    with pytest.raises(ValueError, match='"first" or "second", not \'b\''):
        begin(reconstruction="b").load("case-1")


def test_a_table_from_other_cases_is_made_again(begin, monkeypatch):
    def produce(case, cost):
        maker = begin()
        maker.load(case)
        maker.save_table("table", pd.DataFrame({"cost": [cost]}))

    produce("case-1", 1)
    monkeypatch.setattr(mwtlib.notebook.Study, "_run", lambda *_: produce("case-2", 2))
    for case, cost in ("case-1", 1), ("case-2", 2):
        reader = begin()
        reader.load(case)
        assert reader.read_table("table", "maker").cost[0] == cost


def test_plain_papermill_fails_when_the_parameters_tag_is_lost(tmp_path):
    source = Path(__file__).parent / "data/inputs/notebook-untagged/study.ipynb"
    command = [sys.executable, "-m", "papermill", source, "out.ipynb", "-p", "keep", "5"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode != 0
    assert "No cell has the tag `parameters`" in result.stderr
