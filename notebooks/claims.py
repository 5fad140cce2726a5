"""The claims of the paper's sections 5.2 to 5.6, in our words, each with a test.

Notebook 09 tests them on our results, and notebook 12 on other samples of the wind.

Our values come in one Series, by the ids of data/paper/values.csv. Some claims need values that the
paper does not print. For Case I those are `f8-I-trips`, and `f10-I-cur12` and `f10-I-outage12` for
each size of fleet.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

CASES = ["I", "II", "III"]
FLEETS = [6, 10, 12, 15]
PAPERS_TRIPS = pd.Series([15, 14, 10], CASES)


@dataclass(frozen=True)
class Claim:
    """One claim, and how it fares on our values."""

    section: str
    statement: str
    holds: pd.Series  # True or False in each case
    evidence: pd.Series  # our number in each case, in the unit that the statement names
    pattern: str = "{:.1f}"  # how to round that number

    @property
    def verdict(self) -> str:
        return "holds" if self.holds.all() else "in part" if self.holds.any() else "fails"

    @property
    def shown(self) -> str:
        return ", ".join(f"{key}: {self.pattern.format(x)}" for key, x in self.evidence.items())


def judge(ours: pd.Series, printed: pd.DataFrame) -> list[Claim]:
    """Every claim for which `ours` has the values. `printed` is `study.printed`."""
    matches = (ours.reindex(printed.index) - printed.paper).abs() <= printed.tolerance
    claims = [
        *restoration(ours, matches),
        *fleet_size(ours, matches),
        *random_failures(ours),
        *wind_and_roads(ours),
        *diesel(ours),
    ]
    return [claim for claim in claims if claim.evidence.notna().all()]


def by_case(values: pd.Series, pattern: str, cases: list[str] = CASES) -> pd.Series:
    """The values whose id is the pattern with a case in place of {}. A missing one is NaN."""
    return values.reindex([pattern.format(case) for case in cases]).set_axis(cases)


def restoration(ours: pd.Series, matches: pd.Series) -> Iterator[Claim]:
    trips = by_case(ours, "f8-{}-trips")
    as_many = 5 * (trips - PAPERS_TRIPS).abs() <= PAPERS_TRIPS
    statement = "The turbines make 15, 14 and 10 trips, within a fifth"
    yield Claim("5.2", statement, as_many, trips, "{:g}")

    statement = "Six turbines save 13-16% of the outage cost, give or take 3"
    yield Claim("5.3", statement, by_case(matches, "t1-{}-saving"), by_case(ours, "t1-{}-saving"))

    hours = by_case(ours, "f9-{}-earlier", ["I", "II"])
    yield Claim("5.3", "All demand is back at least 1 h earlier", hours >= 1, hours)


def fleet_size(ours: pd.Series, matches: pd.Series) -> Iterator[Claim]:
    def by_fleet(quantity: str) -> pd.DataFrame:
        return pd.DataFrame({n: by_case(ours, f"f10-{{}}-{quantity}{n}") for n in FLEETS})

    def always_falls(table: pd.DataFrame) -> pd.Series:
        return (table.diff(axis="columns")[FLEETS[1:]] < 0).all(axis="columns")

    cur, outage = by_fleet("cur"), by_fleet("outage")
    yield Claim("5.4", "CUR falls as the fleet grows (points)", always_falls(cur), cur[6] - cur[15])

    pace = ((cur[6] - cur[10]) / 4) / ((cur[10] - cur[15]) / 5)
    statement = "CUR falls faster up to 10 turbines than beyond (ratio)"
    yield Claim("5.4", statement, pace > 1, pace, "{:.2f}")

    statement = "More turbines cut the outage cost (k$)"
    yield Claim("5.4", statement, always_falls(outage), outage[6] - outage[15], "{:.0f}")

    best, as_printed = by_case(ours, "f10-{}-best-fleet"), by_case(matches, "f10-{}-best-fleet")
    yield Claim("5.4", "The largest fleet is not the cheapest", best < 15, best, "{:g}")
    yield Claim("5.4", "The cheapest fleets are 12, 10 and 10", as_printed, best, "{:g}")


def random_failures(ours: pd.Series) -> Iterator[Claim]:
    drawn = ours.reindex(["t2-saving-min", "t2-saving-max"]).set_axis(["Min", "Max"])
    yield Claim("5.5", "Turbines save in every random failure (%)", drawn > 0, drawn)

    if drawn.notna().all():
        saving = by_case(ours, "t1-{}-saving")
        yield Claim("5.5", "Cases I-III lie within those savings", saving.between(*drawn), saving)


def wind_and_roads(ours: pd.Series) -> Iterator[Claim]:
    gain = by_case(ours, "t3-{}-sufficient-saving") - by_case(ours, "t3-{}-insufficient-saving")
    yield Claim("5.5", "Sufficient wind saves more than insufficient (points)", gain > 0, gain)

    extra = by_case(ours, "t4-{}-high") - by_case(ours, "t4-{}-low")
    yield Claim("5.5", "Heavy road damage saves less than light (k$)", extra > 0, extra, "{:.0f}")


def diesel(ours: pd.Series) -> Iterator[Claim]:
    six = 100 * (1 - by_case(ours, "t5-{}-meg6") / by_case(ours, "t1-{}-with"))
    ten = 100 * (1 - by_case(ours, "t5-{}-meg10") / by_case(ours, "t5-{}-mwt10"))
    both_lead, as_printed = (six > 0) & (ten > 0), (ten - 8.7).abs() <= 3
    yield Claim("5.6", "Generators cost less than turbines (mean %)", both_lead, (six + ten) / 2)
    yield Claim("5.6", "With 6 units the two are similar: within 3%", six.abs() <= 3, six)
    yield Claim("5.6", "With 10, generators lead by 8.7%, give or take 3", as_printed, ten)

    more = by_case(ours, "t5-{}-meg10-co2") - by_case(ours, "t5-{}-meg6-co2")
    yield Claim("5.6", "More generators emit more (t)", more > 0, more)
