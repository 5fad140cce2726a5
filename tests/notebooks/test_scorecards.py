"""The committed comparisons with the paper, and what the docs say of them."""

import re
from math import nan

import pandas as pd
import pytest

from mwtlib.runs.parameters import assignments
from mwtlib.runs.runner import parameters_cell, read_notebook
from mwtlib.runs.scores import read_printed, score
from tests.docs.pages import NOTEBOOKS, ROOT

VALUES = read_printed(ROOT / "data/paper/values.csv")
FOLDERS = ["figures", "figures/second"]
RESULTS = (ROOT / "docs/results.md").read_text(encoding="utf-8")
README = (ROOT / "README.md").read_text(encoding="utf-8")
both_reconstructions = pytest.mark.parametrize("folder", FOLDERS)


def table(folder, name):
    return pd.read_csv(ROOT / folder / f"{name}.csv", index_col=0)


def count(verdicts):
    return f"{(verdicts == 'match').sum()}/{len(verdicts)}"


def row_of_results(start, page=RESULTS):
    (line,) = (line for line in page.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip(" *") for cell in line.split("|")[2:-1]]


def seeds_by_claim():
    return pd.read_csv(ROOT / "figures/beyond/seeds_claims.csv", index_col="Claim")


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [(12.9, "miss"), (13, "match"), (16, "match"), (19, "match"), (19.1, "miss"), (nan, "miss")],
)
def test_a_saving_within_three_points_of_16_is_a_match(ours, verdict):
    assert score(VALUES, {"t1-I-saving": ours}).verdict.tolist() == [verdict]


@both_reconstructions
def test_the_library_gives_the_committed_verdicts(folder):
    scores = table(folder, "scorecard")
    assert score(VALUES, scores.ours.to_dict()).verdict.equals(scores.verdict)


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


@pytest.mark.parametrize(
    ("number", "marks"),
    [
        (1, ["Case I", "all", "Case I"]),
        (2, ["none"] * 3),
        (3, ["all", "Without MWTs (k$)", "Without MWTs (k$)"] * 2),
        (4, ["all", "Without MWTs (k$)", "Without MWTs (k$)"] * 2),
        (5, (["all"] * 2 + ["none"] * 4) * 2),
    ],
)
def test_each_table_beside_the_papers_marks_its_fitted_cells(number, marks):
    assert table("figures", f"table{number}_beside_paper").Fitted.tolist() == marks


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
    }
    for start, chosen in rows.items():
        assert row_of_results(start)[:2] == [count(card.verdict[chosen]) for card in cards]
    assert row_of_results("Predicted values outside")[2] == count(
        cards[0].baseline_verdict[guessed]
    )


def test_the_readme_has_a_verdict_on_each_table_and_figure():
    results = re.findall(r"(?m)^\| ((?:Table|Fig\.) \d+),", README)
    assert results == [f"Table {n}" for n in range(1, 6)] + [f"Fig. {n}" for n in (8, 9, 10)]


@pytest.mark.parametrize("item", VALUES["item"].unique())
def test_the_readmes_verdict_follows_from_the_scorecard(item):
    """Close is every value in every seed. In part is at least half of the predicted ones."""
    notebook, fitted, predicted, verdict = row_of_results(f"{item},", README)
    scores = table("figures", "scorecard")[VALUES["item"] == item]
    fit, predict = (scores.verdict[scores.role == role] for role in ("fit", "predict"))
    assert [fitted, predicted] == [count(fit) if len(fit) else "none", count(predict)]

    if (scores.verdict == "match").all():
        seeds = table("figures/beyond", "seeds_values").loc[scores.index]
        assert verdict == f"Close** in {seeds.matches.min()} of {seeds.seeds.max()} seeds"
        assert seeds.matches.equals(seeds.seeds)
    else:
        half = (predict == "match").mean() >= 0.5
        assert verdict.startswith("In part" if half else "Not reproduced")

    source = (ROOT / re.search(r"\((.*)\)", notebook)[1]).read_text(encoding="utf-8")
    assert item.lower().replace(".", "").replace(" ", "") in source


def test_the_readmes_verdict_on_the_routes_follows_from_their_table():
    first, second = (table(folder, "fig8_routes") for folder in FOLDERS)
    assert row_of_results("Fig. 8,", README)[3].startswith("Not reproduced")
    assert (first["Trips, ours"] < first["Trips, paper"]).all()
    assert first["Route score"].max() < 0.9 < second["Route score"].min()
    scores = [", ".join(map("{:.2f}".format, each["Route score"])) for each in (first, second)]
    assert row_of_results("Route score")[1:] == scores


@pytest.mark.parametrize(
    ("item", "claim", "cases"),
    [
        ("Table 5", "With 10, generators lead", "Every case"),
        ("Fig. 9", "All demand is back", "Case I"),
        ("Fig. 10", "The cheapest fleets", "Case I"),
    ],
)
def test_the_readme_counts_the_seeds_in_which_a_claim_holds(item, claim, cases):
    row = seeds_by_claim().filter(like=claim, axis="index").squeeze()
    verdict = row_of_results(f"{item},", README)[3]
    assert verdict.endswith(f" {row[cases]:g} of {row.Seeds:g} seeds")


def test_the_results_list_each_claim_that_some_seed_breaks():
    claims = seeds_by_claim()
    shaky = claims[claims["Every case"] < claims.Seeds]
    assert (len(claims), len(claims) - len(shaky)) == (14, 9)  # as the page says in words
    for claim, seeds in shaky.filter(like="Case I").iterrows():
        counts = [f"{n:g}" if pd.notna(n) else "" for n in seeds]
        assert row_of_results(claim.removesuffix(" (ratio)")) == counts


def test_the_savings_conditions_are_as_measured():
    conditions = pd.read_csv(ROOT / "figures/beyond/conditions.csv", index_col=["Loads", "Case"])
    load, full = conditions["Load of a feeder (kW)"], conditions["Saving (%)"]["IEEE"]
    assert (load["IEEE"] / load["Fitted"]).round().tolist() == [5, 5, 5]
    assert conditions["Most into an electrolyser (kW)"].max() < 1e-3
    assert f"Case I saves {full['I']:.1f}%" in README
    assert "only {:.1f}%, {:.1f}% and {:.1f}%".format(*full) in RESULTS


def test_the_readme_gives_the_savings_of_table_1():
    savings = table("figures", "scorecard").filter(regex=r"t1-\w+-saving", axis="index")
    ours, paper = (f"{savings[c].min():.0f}-{savings[c].max():.0f}%" for c in ("ours", "paper"))
    assert f"by {ours}. The paper has {paper}." in " ".join(README.split())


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
    page = page.replace(" and up |", f"-{max(declared)} |")
    for name, numbers in re.findall(r"(?m)^\| `(\w+)` \| (All|\d\d[-\d, ]*) \|", page):
        spans = [span.split("-") for span in numbers.split(", ") if span != "All"]
        listed = [n for span in spans for n in range(int(span[0]), int(span[-1]) + 1)]
        said[name] = listed or list(declared)
    assert "solver" in said
    assert said == {name: [n for n in declared if name in declared[n]] for name in said}
