"""The steps that both fits, notebooks 10 and 15, take to meet the paper's printed values.

A value goes by its id in data/paper/values.csv. For example, "t5-I-meg6" is in Table 5, and is
the outage cost of Case I with six diesel generators. Costs are in thousands of dollars.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import mwtlib
from mwtlib import Case, Plan

LINES_OUT = {"I": 3, "II": 5, "III": 8}  # in each microgrid, by case
TURBINE_FLEETS = np.array([6, 10, 12, 15])  # the sizes in Fig. 10
DIESEL_FLEETS = (6, 10)  # the sizes in Table 5
TURBINE_PRICES = range(100, 1001, 10)  # those that we try, in k$

Values = dict[str, float]


def scaled_loads(system: Case, load_scale: float) -> pd.DataFrame:
    """The system's buses, with that multiple of the IEEE feeder's loads."""
    buses = system.buses
    buses["p_kw"] = (buses.ieee_kw.astype(float) * load_scale).round(3)
    buses["q_kvar"] = (buses.ieee_kvar.astype(float) * load_scale).round(3)
    return buses


def experiments(cases: dict[str, Case]) -> dict[str, Case]:
    """Nine of the paper's experiments: the three cases without turbines, and Case I's fleets."""
    variants = {f"t1-{name}-without": case.with_fleet(0) for name, case in cases.items()}
    for size in TURBINE_FLEETS:
        variants[f"t5-I-mwt{size}"] = cases["I"].with_fleet(size)
    for size in DIESEL_FLEETS:
        # At 1 kg for each kWh, a plan's CO2 is its energy. The real factor is fitted later.
        variants[f"t5-I-meg{size}"] = cases["I"].with_fleet(size, kind="diesel", co2_kg_per_kwh=1.0)
    return variants


def write_files(folder: Path, files: dict[str, str]) -> list[str]:
    """Write each text under its name in the folder, with the same bytes on every system."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    return list(files)


class Fit:
    """The printed values that may guide a fit, and the ways in which we measure ours."""

    def __init__(self, values_file: str | Path, gap: float, workers: int) -> None:
        printed = pd.read_csv(values_file, index_col="id")
        self.targets = printed[printed.role == "fit"]  # no fit ever sees a `predict` row
        self.paper = self.targets.paper.to_dict()
        # The size of the cheapest fleet has no tolerance, so its miss counts in turbines.
        self.tolerance = self.targets.tolerance.replace(0, 1).to_dict()
        self._options = {"gap": gap, "workers": workers, "cache": False, "progress": False}

    def solve(self, cases: dict | list) -> dict | list:
        """`mwtlib.sweep`, with no cache: a search seldom meets the same case twice."""
        return mwtlib.sweep(cases, **self._options)

    def miss(self, row: str, ours: float) -> float:
        """Our value less the paper's, in tolerances."""
        return (ours - self.paper[row]) / self.tolerance[row]

    def compared(self, ours: Values) -> pd.DataFrame:
        """Our values beside the paper's. Each of them guided the fit."""
        table = self.targets.loc[self.targets.index.isin(ours), ["quantity", "unit", "paper"]]
        table["ours"] = pd.Series(ours)
        table["miss in tolerances"] = [self.miss(row, ours[row]) for row in table.index]
        return table.round(2).assign(Fitted="all")

    def best_factor(self, ours: Values) -> float:
        """The one factor on all these values that gives the least sum of squared misses."""
        mine = np.array([value / self.tolerance[row] for row, value in ours.items()])
        printed = np.array([self.paper[row] / self.tolerance[row] for row in ours])
        return float(mine @ printed / (mine @ mine))

    def outage_costs(self, plans: dict[str, Plan]) -> Values:
        """Those outage costs of the `experiments` that the paper prints."""
        plans = plans | {"t1-I-with": plans["t5-I-mwt6"]}
        return {row: plan.outage_cost / 1000 for row, plan in plans.items() if row in self.paper}

    def our_values(
        self,
        plans: dict[str, Plan],
        loss: Callable[[Values], float],
        hours: float,
        price_level: float = 1.0,
    ) -> tuple[Values, Values]:
        """What the plans of the `experiments` give, and the two numbers that need no new solve.

        Those are the emission factor, and the turbine price with the least `loss`. A period
        lasts `hours`, and `price_level` multiplies every outage cost.
        """
        ours = {row: price_level * cost for row, cost in self.outage_costs(plans).items()}
        without, with_six = plans["t1-I-without"], plans["t5-I-mwt6"]
        ours["t1-I-saving"] = 100 * (1 - with_six.outage_cost / without.outage_cost)
        ours["f9-I-earlier"] = (without.restored_from() - with_six.restored_from()) * hours
        ours |= {f"f10-I-cur{size}": 100 * plans[f"t5-I-mwt{size}"].cur for size in (6, 10)}

        mwh = {f"t5-I-meg{n}-co2": plans[f"t5-I-meg{n}"].co2_kg / 1000 for n in DIESEL_FLEETS}
        emission = round(self.best_factor(mwh), 2)
        ours |= {row: emission * energy for row, energy in mwh.items()}

        outages = np.array([plans[f"t5-I-mwt{n}"].outage_cost / 1000 for n in TURBINE_FLEETS])

        def cheapest_fleet(turbine_price: int) -> Values:
            totals = price_level * outages + TURBINE_FLEETS * turbine_price
            size = TURBINE_FLEETS[totals.argmin()]
            return {"f10-I-best-fleet": size, "f10-I-best-total": totals.min()}

        price = min(TURBINE_PRICES, key=lambda price: loss(cheapest_fleet(price)))
        scalars = {"diesel_co2_kg_per_kwh": emission, "turbine_price_dollars": 1000 * price}
        return ours | cheapest_fleet(price), scalars

    def wind_and_roads(self, case: Case, grid_points: int) -> tuple[Values, Values]:
        """Our values for Case I in Tables 3 and 4, and the changes of wind and roads behind them.

        Each change is the one on its grid that keeps the paper's share of the saving.
        """

        def shifted(shift_ms: float) -> Case:
            return case.with_wind(location_ms=case.wind.location_ms + shift_ms)

        def costs_of(cases: list[Case]) -> np.ndarray:
            return np.array([plan.outage_cost / 1000 for plan in self.solve(cases)])

        # Each grid has the sign that its name promises: a damaged road is slower, for example.
        steps, slowed = np.arange(1, grid_points + 1) / grid_points, case.with_road_times
        unknowns = [
            ("insufficient_wind_shift_ms", "t3-I-insufficient", shifted, -8 * steps),
            ("sufficient_wind_shift_ms", "t3-I-sufficient", shifted, 5 * steps),
            ("low_damage_road_factor", "t4-I-low", slowed, 1 + 0.4 * steps),
            ("high_damage_road_factor", "t4-I-high", slowed, 1.1 + 1.5 * steps),
        ]
        without, base = costs_of([case.with_fleet(0), case])
        paper_without, paper_base = self.paper["t1-I-without"], self.paper["t1-I-with"]
        ours, amounts = {}, {}
        for name, row, changed, grid in unknowns:
            tried = grid.round(2).tolist()
            costs = costs_of([changed(amount) for amount in tried])
            paper_share = (paper_without - self.paper[row]) / (paper_without - paper_base)
            nearest = abs((without - costs) / (without - base) - paper_share).argmin()
            amounts[name], ours[row] = tried[nearest], costs[nearest]
            if f"{row}-saving" in self.paper:
                ours[f"{row}-saving"] = 100 * (1 - costs[nearest] / without)
        return ours, amounts
