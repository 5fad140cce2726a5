"""A program written against release 942c514, on the public interface alone. It stays as it is.

It runs in an empty folder, with the folder of the tests' data as its argument.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

import mwtlib

assert issubclass(mwtlib.sweeps.SweepError, mwtlib.SolveError)
matplotlib.use("Agg")
data = Path(sys.argv[1])


def close(one, other):
    return abs(one - other) <= 1e-5 * abs(other)


def command(*arguments):
    return subprocess.check_output([sys.executable, "-m", "mwtlib", *arguments], text=True)


case = mwtlib.load_case(data.parents[1] / "data/small")
assert isinstance(case, mwtlib.Case) and isinstance(case.wind, mwtlib.WindRecipe)
assert case.buses.bus.isin(["1"]).any() and case.hours == case.period_minutes / 60
plan = mwtlib.solve(case, "auto", "SCIP", 0, None, constraints=None, progress=False)
assert mwtlib.audit(case, plan) == [] and plan.status == "optimal" and plan.gap < 1e-5
assert close(plan.objective, plan.outage_cost + plan.travel_cost)
assert len(plan.restored_percent) == case.periods and plan.restored_from(percent=99.5) >= 1
for method in "full", "compact", "decomposed":
    assert close(mwtlib.solve(case, method=method, solver="HIGHS", gap=0).objective, plan.objective)
assert close(mwtlib.evaluate(case, routes=plan.routes).objective, plan.objective)


def rules(x):
    return [
        x.connected(microgrid=None, bus=None, kind="wind") <= 1,
        x.parked("Depot", unit="U1")[:2] == 1,
        x.output_kw(kind="wind") <= 20,
        x.shed_kw() >= 0,
        x.level_kg(name=None)[:, -1] >= case.hydrogen.initial_kg.sum(),
    ]


assert mwtlib.solve(case, constraints=rules).objective > plan.objective
assert mwtlib.solve(case, constraints=lambda x: x.connected() == 0).cur == 0

others = {
    "none": case.with_fleet(0),
    "large": case.with_fleet(3, capacity_kw=80),
    "slow": case.with_road_times(2).with_wind(seed=1).replace(setup_minutes=30),
}
plans = mwtlib.sweep(others, workers=1, cache=False, cluster=None, progress=False, gap=1e-6)
assert plans["large"].objective < plan.objective < plans["none"].objective
try:
    mwtlib.sweep([case], workers=1, cache=False, constraints=lambda x: [x.parked() >= 9])
except mwtlib.sweeps.SweepError as error:
    assert list(error.failures) == [0] and error.plans == {}
else:
    raise AssertionError("an impossible sweep must fail")
try:
    case.replace(periods=-1)
except mwtlib.CaseError as error:
    assert error.problems[0].mend
else:
    raise AssertionError("a bad case must be refused")

mwtlib.save_case(case, "case")
mwtlib.save_plan(plan, "plan")
assert mwtlib.audit(mwtlib.load_case("case"), mwtlib.load_plan("plan")) == []
assert set(plan.summary()) <= set(json.loads(command("solve", "case", "--json", "--out", "out")))
command("new", "starter")
command("solve", "starter", "--method=compact", "--solver=HIGHS", "--gap=0", "--no-units")

times = mwtlib.travel_times(case)
assert times.path(*times.stops[:2]) and times.minutes.shape == times.periods.shape
wind = mwtlib.wind_scenarios(case)
assert len(wind.table()) == wind.available_kw.size and close(wind.probabilities.sum(), 1)
speeds = mwtlib.wind.sample_speeds(case.wind, 1, 24)
reduction = mwtlib.reduce_scenarios(mwtlib.wind.available_power(case.wind, speeds), keep=2)
assert len(reduction.kept) == 2 and reduction.distance > 0

own = mwtlib.assemble_case(
    feeder := mwtlib.read_feeder(data / "imports/village.m"),
    roads := mwtlib.read_roads(data / "imports/village_net.tntp", time_unit="min"),
    sites={feeder.buses.bus.iloc[-1]: roads.roads.to_node.iloc[0]},
    depot=roads.roads.from_node.iloc[0],
    damage=[tuple(feeder.lines[["from_bus", "to_bus"]].iloc[-1])],
    wind=mwtlib.fit_wind(
        8 * np.random.default_rng(0).weibull(2, 999), step_minutes=60, period_minutes=30
    ),
)
assert mwtlib.ac_check(own, mwtlib.solve(own)) is not None

mwtlib.plots.use_style()
mwtlib.plots.feeders(case, period=2, plan=plan, ax=None)
mwtlib.plots.road_map(case, plan, None)
mwtlib.plots.timeline(case, plan, ax=None)
mwtlib.plots.restoration({"with": plan}, ax=None)
output_dir = "figures"
study = mwtlib.notebook.begin(globals())
study.save_figure("snapshot", mwtlib.plots.snapshot(case, plan, 2, figure=None))
costs = {name: p.objective for name, p in study.sweep({"small": study.load("small")}).items()}
study.save_table("costs", pd.Series(costs, name="Cost"), formats="{:,.1f}")
study.compare("costs", {"t1-I-with": 31_668})
assert len(study.fitted) and (study.data / "case-1").is_dir()
assert {"costs.csv", "costs.tex", "snapshot.pdf"} <= {path.name for path in study.figures.iterdir()}
assert "time_limit" in inspect.signature(mwtlib.solve).parameters
