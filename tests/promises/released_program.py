"""A program written against the releases, on the public interface alone.

Each release adds its calls at the end, and a line changes only for a break that breaks.py lists.
It runs in an empty folder, with the folder of the tests' data as its argument.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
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
        8 * np.random.default_rng(0).weibull(2, 999), unit="m/s", step_minutes=60, period_minutes=30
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

# Release d2cefdf: the open model, workbooks, wind records and the second reconstruction.


def battery(m):
    assert isinstance(m, mwtlib.Model) and close(m.probabilities.sum(), 1)
    size_kwh = m.variable(stage="first", name="size_kwh", bounds=[0, 40])
    shape = len(m.probabilities), m.case.periods
    given_kw = m.variable(shape, stage="second", name="given_kw", bounds=[0, 10])
    m.constraints["battery"] = [m.case.hours * cp.sum(given_kw, axis=1) <= size_kwh]
    m.inject("MG1", 6, kw=given_kw, kvar=0)
    m.costs["battery"] = 60 * size_kwh
    m.costs["wear"] = 2 * cp.sum(m.output_kw("MG1", [3, 5], kind="wind"), axis=1)
    m.values["kwh"] = size_kwh
    m.values["shed"] = m.shed_kw(microgrid="MG1", bus=5)
    del m.constraints["substation_limits"]


def limits(m):
    m.constraints["limits"] = [
        m.parked(node="Farm", kind="wind") <= 1,
        m.connected("MG1", 5, unit="U2") == 0,
        m.level_kg("HSS1")[:, -1] >= 1,
        m.voltage_squared("MG1", 6) >= 0.95**2,
    ]


edited = mwtlib.solve(case, gap=0, edit=battery)
assert close(edited.objective, 26_319.44) and mwtlib.audit(case, edited) == []
assert set(edited.costs) == {"travel", "outage", "battery", "wear"}
assert {"battery: added", "substation_limits: deleted"} <= set(edited.edits)
assert close(edited.costs["battery"], 60 * edited.values["kwh"])
assert edited.values["shed"].shape == (3, case.periods) and edited.edit.injections.p_kw.max() > 0
assert close(mwtlib.evaluate(case, edited.routes, edit=battery).objective, edited.objective)
assert close(mwtlib.solve(case, gap=0, edit=limits).objective, 30_663.97)
(swept,) = mwtlib.sweep([case], workers=1, progress=False, gap=0, edit=battery)
assert close(swept.objective, edited.objective)

model = mwtlib.build_model(case)
assert {"travel_times", "real_balance", "wind_limit"} <= set(model.constraints)
assert set(model.costs) == {"travel", "outage"} and model.values == {}
assert close(model.problem().solve(solver="HIGHS", mip_rel_gap=0), plan.objective)

mwtlib.save_plan(edited, "edited")
assert mwtlib.load_plan("edited").costs == edited.costs
mwtlib.save_case(case, "case.xlsx")
assert mwtlib.load_case("case.xlsx") == mwtlib.load_case("case")
assert case.where("buses", microgrid="MG1", bus=[3, "4"]).sum() == 2
fleet = case.fleet
fleet.loc[len(fleet)] = ["U3", "diesel", 20, "Depot", 50, 0.8]
assert len(case.replace(fleet=fleet).fleet) == 3

hours = pd.date_range("2020-01-01", periods=999, freq="h")
record = pd.DataFrame({"time": hours, "knots": 15 * np.random.default_rng(0).weibull(2, 999)})
record.to_csv("wind.csv", index=False)
speeds = mwtlib.read_wind("wind.csv", column="knots", unit="kn", step_minutes=60)
assert close(speeds.mean(), record.knots.mean() * 1852 / 3600)
assert mwtlib.fit_wind(speeds, period_minutes=30, height_m=10, hub_height_m=24).scale_ms > 8

assert mwtlib.load_case("case-2b").periods == 24 and list(study.load_cases()) == ["I", "II", "III"]
assert "t1-I-with" in study.printed.index and isinstance(study.caveat, str)
assert close(study.evaluate(case, plan.routes, edit=None).objective, plan.objective)
assert close(
    study.sweep({"edited": case}, gap=0, edit=battery)["edited"].objective, edited.objective
)

# Release eac3a67: a column for each unit, line statuses, prices, starts and re-planning.


def by_unit(m):
    m.constraints["second unit"] = [
        m.output_kw("MG1", 3)[1, 4] <= 5,
        m.parked(unit="U1") == 1,
        m.flow_kw("MG1", 3, 2) <= 50,
    ]
    m.costs["wear"] = m.by_period(3 * m.output_kw())


def early_repair(m):
    early = m.variable(stage="first", name="early", boolean=True)
    m.set_in_service("MG1", 2, 3, early * (np.arange(1, m.case.periods + 1) >= 6))
    m.costs["crew"] = 900 * early


assert close(mwtlib.solve(case, gap=0, edit=by_unit).objective, 35_173.55)
repaired = mwtlib.solve(case, gap=0, edit=early_repair, start=plan, time_limit=600)
assert close(repaired.objective, 27_027.11) and repaired.edit.in_service.in_service.sum() == 3
assert close(mwtlib.shadow_prices(case, plan).power.per_kw.max(), 125.06)
prices = mwtlib.shadow_prices(case, edited, edit=battery)
assert prices.groups["battery"][0].shape == (3,) and len(prices.hydrogen) == case.periods
assert case.from_period(3, plan, scenario=None).periods == case.periods - 2
swept = mwtlib.sweep({"a": case, "b": case}, workers=1, gap=0, edit={"a": by_unit, "b": None})
assert swept["a"].edits and not swept["b"].edits
model.write("model.mps")
study.save_beside_paper("costs", pd.DataFrame({"Cost": [1.0]}), [[2.0]])

# Version 0.4.0: damage by scenario, and a first stage that is held.

both = mwtlib.combine_cases({"hit": case, "missed": case.replace(damage=None)}, [0.7, 0.3])
assert close(mwtlib.evaluate(both, plan.routes).objective, 20_475.25) and "scenario" in both.damage
mwtlib.plots.feeders(both, scenario=both.damage.scenario[0])
mwtlib.plots.dispatch(case, plan, scenario=None)
held = mwtlib.evaluate(case.replace(damage=None), edited, edit=battery)
assert close(held.edit.first_stage["size_kwh"], edited.values["kwh"]) and held.unserved_kwh >= 0
assert model.data.stops.trip.shape == times.periods.shape
