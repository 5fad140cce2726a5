"""The committed comparisons with the paper, and what the docs say of them."""

import re

import pandas as pd
import pytest

from mwtlib.runs.parameters import assignments
from mwtlib.runs.runner import parameters_cell, read_notebook
from tests.docs.pages import NOTEBOOKS, ROOT

VALUES = pd.read_csv(ROOT / "data/paper/values.csv", index_col="id")
FOLDERS = ["figures", "figures/second"]
RESULTS = (ROOT / "docs/results.md").read_text(encoding="utf-8")
both_reconstructions = pytest.mark.parametrize("folder", FOLDERS)


def table(folder, name):
    return pd.read_csv(ROOT / folder / f"{name}.csv", index_col=0)


def count(verdicts):
    return f"{(verdicts == 'match').sum()} of the {len(verdicts)}"


def row_of_results(start):
    (line,) = (line for line in RESULTS.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip(" *") for cell in line.split("|")[2:-1]]


@both_reconstructions
@pytest.mark.parametrize(
    ("value", "verdict"), [("ours", "verdict"), ("baseline", "baseline_verdict")]
)
def test_a_match_lies_within_the_tolerance_on_both_sides(folder, value, verdict):
    scores = table(folder, "scorecard").join(VALUES.tolerance).dropna(subset=value)
    too_low = scores[value] < scores.paper - scores.tolerance
    too_high = scores[value] > scores.paper + scores.tolerance
    assert too_low.any()
    assert too_high.any()
    assert (scores[verdict] == "miss").equals(too_low | too_high)


@both_reconstructions
def test_the_baseline_repeats_case_1(folder):
    baseline = table(folder, "scorecard").baseline.dropna()
    assert list(baseline.index) == list(VALUES.query("role == 'predict' and case == case").index)
    by_hand = {
        "t1-II-with": 31_834 + 38_908 - 37_898,
        "f10-III-best-total": 35_000 + 45_268 - 37_898,
        "t3-III-insufficient-saving": 11.53 * 37_898 / 45_268,
        "f10-II-cur6": 72,
        "t5-III-meg10-co2": 12.19,
    }
    assert baseline[list(by_hand)].to_dict() == pytest.approx(by_hand)


@both_reconstructions
def test_each_saving_is_counted_from_its_own_cost_without_turbines(folder):
    savings, ours = table(folder, "savings"), table(folder, "scorecard").ours
    assert len(savings) == 16
    expected = [45_268 - 41_794, ours["t1-III-without"] - ours["t4-III-high"], 37_898 - 33_287]
    row = savings.loc["Table 4, Case III, saving, high road damage"]
    assert row.tolist() == pytest.approx(expected)
    errors = [
        (savings[f"{who} (k$)"] - savings["Paper (k$)"]).abs() for who in ("Ours", "Baseline")
    ]
    means = table(folder, "savings_errors")["Mean error (k$)"]
    assert means.tolist() == pytest.approx([error.mean() for error in errors], abs=0.01)


@pytest.mark.parametrize("number", range(1, 6))
def test_each_printed_value_stands_beside_our_value_of_the_same_thing(number):
    side_by_side = table("figures", f"table{number}_beside_paper")
    shown = {
        (paper, ours)
        for column in side_by_side.filter(like=", paper")
        for paper, ours in side_by_side[[column, column.replace("paper", "ours")]].to_numpy()
    }
    scores = table("figures", "scorecard")
    scored = {i: (row.paper, row.ours) for i, row in scores.iterrows()}
    assert {scored[i] for i in VALUES.index[VALUES["item"] == f"Table {number}"]} <= shown
    assert shown <= {*scored.values(), (0, 0)}  # turbines emit nothing


def test_no_committed_table_is_from_a_changed_run():
    files = [path for folder in FOLDERS for path in (ROOT / folder).glob("*.csv")]
    assert [path.name for path in files if "setting" in pd.read_csv(path)] == []


def test_the_results_give_the_counts_of_matches():
    cards = [table(folder, "scorecard") for folder in FOLDERS]
    predicted, guessed = cards[0].role == "predict", cards[0].baseline.notna()
    rows = {
        "Fitted values": ~predicted,
        "Predicted values outside": guessed,
        "Predicted values in Table 2": predicted & ~guessed,
        "All predicted": predicted,
    }
    for start, chosen in rows.items():
        assert row_of_results(start)[:2] == [count(card.verdict[chosen]) for card in cards]
    assert row_of_results("Predicted values outside")[2] == count(
        cards[0].baseline_verdict[guessed]
    )


def test_the_readme_gives_the_savings_of_table_1():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    savings = table("figures", "scorecard").filter(regex=r"t1-\w+-saving", axis="index")
    ours, paper = (f"{savings[c].min():.0f}-{savings[c].max():.0f}%" for c in ("ours", "paper"))
    assert f"by {ours}. The paper has {paper}." in readme


def test_the_results_give_the_errors_of_the_savings():
    first, second = (table(folder, "savings_errors") for folder in FOLDERS)
    errors = [first.loc["Ours"], second.loc["Ours"], first.loc["Baseline"]]
    for column, start in enumerate(["Mean, in", "Largest", "Mean, as", "Savings on which"]):
        cells = [cell.rstrip("%") for cell in row_of_results(start) if cell]
        assert cells == [f"{error.iloc[column]:,.0f}" for error in errors][: len(cells)]


@pytest.mark.parametrize(("part", "folder"), list(enumerate(FOLDERS)))
def test_the_results_explain_every_miss(part, folder):
    """Each row of causes lists the ids of its values in a comment."""
    scores = table(folder, "scorecard")
    comments = re.findall(r"<!--(.*?)-->", RESULTS.split("## The second scorecard")[part])
    assert sorted(" ".join(comments).split()) == sorted(scores.index[scores.verdict != "match"])


def test_the_manual_says_which_notebooks_have_each_shared_parameter():
    page = (ROOT / "docs/notebooks.md").read_text(encoding="utf-8")
    studies = [path for path in NOTEBOOKS if not path.name.startswith("03b")]  # it shares none
    declared = {int(p.name[:2]): assignments(parameters_cell(read_notebook(p))) for p in studies}
    said = {}
    for name, numbers in re.findall(r"(?m)^\| `(\w+)` \| (All|\d\d[-\d, ]*) \|", page):
        spans = [span.split("-") for span in numbers.split(", ") if span != "All"]
        listed = [n for span in spans for n in range(int(span[0]), int(span[-1]) + 1)]
        said[name] = listed or list(declared)
    assert "solver" in said
    assert said == {name: [n for n in declared if name in declared[n]] for name in said}
