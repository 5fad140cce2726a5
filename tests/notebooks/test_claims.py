"""The paper's claims, and notebook 12's repeat of its experiments for other seeds."""

import runpy

import pandas as pd
import pytest

from mwtlib.runs.scores import read_printed
from tests.docs.pages import ROOT
from tests.notebook_runs import Session, table

PRINTED = read_printed(ROOT / "data/paper/values.csv")
judge = runpy.run_path(str(ROOT / "notebooks/claims.py"))["judge"]


def as_the_paper_says():
    """Its printed values, and made-up ones that agree with its words where it prints none."""
    values = PRINTED.paper.copy()
    for name, trips in {"I": 15, "II": 14, "III": 10}.items():
        values[f"f8-{name}-trips"] = trips
        for n, cur in {12: 48, 15: 45}.items():
            values[f"f10-{name}-cur{n}"] = cur
        for n in 6, 10, 12, 15:
            values[f"f10-{name}-outage{n}"] = 40_000 - 500 * n
    return values


def failing(values):
    """The cases in which each claim fails."""
    claims = [claim for claim in judge(values, PRINTED) if claim.verdict != "holds"]
    return {claim.statement: list(claim.holds.index[~claim.holds]) for claim in claims}


def test_the_papers_own_values_bear_out_every_claim():
    assert [claim.verdict for claim in judge(as_the_paper_says(), PRINTED)] == ["holds"] * 16


@pytest.mark.parametrize(
    ("name", "value", "claim"),
    [
        ("f8-II-trips", 11, "trips"),
        ("t1-II-saving", 19.5, "Six turbines save"),
        ("f9-II-earlier", 0.5, "1 h earlier"),
        ("f10-II-cur15", 49, "CUR falls as"),
        ("f10-II-cur15", 30, "CUR falls faster"),
        ("f10-II-outage12", 36_000, "More turbines cut"),
        ("f10-II-best-fleet", 15, "largest fleet"),
        ("f10-II-best-fleet", 12, "cheapest fleets"),
        ("t1-II-saving", 25, "lie within"),
        ("t3-II-sufficient-saving", 12, "Sufficient wind"),
        ("t4-II-high", 32_000, "road damage"),
        ("t5-II-meg6", 32_600, "cost less"),
        ("t5-II-meg6", 31_000, "similar"),
        ("t5-II-meg10", 30_000, "lead by"),
        ("t5-II-meg10-co2", 7, "emit more"),
    ],
)
def test_a_value_that_contradicts_a_claim_breaks_it_in_that_case(name, value, claim):
    values = as_the_paper_says()
    values[name] = value
    assert [cases for text, cases in failing(values).items() if claim in text] == [["II"]]


def test_a_storm_with_no_saving_breaks_the_claim_about_random_failures():
    values = as_the_paper_says()
    values["t2-saving-min"] = 0
    assert list(failing(values)) == ["Turbines save in every random failure (%)"]


@pytest.mark.parametrize(("missing", "left"), [("t2", 14), ("f10", 11), ("t5", 12), ("t1", 12)])
def test_a_claim_whose_values_are_missing_gets_no_verdict(missing, left):
    values = as_the_paper_says()
    claims = judge(values[~values.index.str.startswith(missing)], PRINTED)
    assert [claim.verdict for claim in claims] == ["holds"] * left


def test_notebook_12_repeats_the_scorecard_with_seed_0(tmp_path):
    """It states the experiments of notebooks 04-08 again, so the two must not drift apart."""
    session = Session("12", tmp_path, wind_seeds=1)
    session.run("def experiments", "def table_values", "def figure_values", "def values_for")
    session.run('"seeds_values"', '"seeds_claims"')
    repeated = table(tmp_path, "seeds_values")
    scores = table(ROOT / "figures", "scorecard").query("not id.str.startswith('t2')")
    assert repeated.matches.to_dict() == (scores.verdict == "match").to_dict()
    loose = scores.index.str.contains("cur|co2|saving")  # equally good plans differ in these
    assert repeated.least[~loose].tolist() == pytest.approx(scores.ours[~loose].tolist(), rel=2e-4)
    assert repeated.least[loose].tolist() == pytest.approx(scores.ours[loose].tolist(), rel=0.03)

    holds = pd.read_csv(tmp_path / "seeds_claims.csv", index_col="Claim")["Every case"]
    verdicts = pd.read_csv(ROOT / "figures/claims.csv", index_col="Claim").Verdict
    assert holds.to_dict() == (verdicts[holds.index] == "holds").to_dict()

    other = session.names["experiments"](session.names["cases"]["I"], 3)
    seeds = {case.wind.seed for case in other.values() if "wind" in set(case.fleet.kind)}
    assert seeds == {3}
