"""The edits of tests/data/large/edits.json, whose optima were found independently."""

import json

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd

from mwtlib.model import equations
from tests.reference import DATA

EDITS = json.loads((DATA / "large" / "edits.json").read_text(encoding="utf-8"))
TIES = [("8", "21", 2), ("9", "15", 2), ("12", "22", 2), ("18", "33", 0.5), ("25", "29", 0.5)]


def nothing(m):
    m.constraints["nothing"] = []


def pasted(m):
    for name in equations.FIRST_STAGE + equations.SECOND_STAGE:
        m.constraints[name] = getattr(equations, name)(m.data, m.decisions)
    m.costs["travel"] = equations.travel_cost(m.data, m.decisions)
    m.costs["outage"] = equations.outage_cost(m.data, m.decisions)


def derated(m):
    """Eq. (34) with a capacity of 0.9 W."""
    x, capacity_kw = m.decisions, 0.9 * m.data.units.capacity_kw[:, None]
    m.constraints["unit_capacity"] = [x.output <= cp.multiply(capacity_kw, x.connected)]


def reserve(m, kg):
    m.constraints["reserve"] = [m.level_kg(name)[:, -1] >= kg for name in m.case.hydrogen.name]


def hospital(m, microgrid, bus, kwh):
    m.constraints["hospital"] = [m.case.hours * cp.sum(m.shed_kw(microgrid, bus), axis=1) <= kwh]


def running_cost(m, per_kwh):
    m.costs["running"] = per_kwh * m.case.hours * cp.sum(m.output_kw(), axis=1)


def battery(m, microgrid, bus, kw, per_kwh, most_kwh):
    size = m.variable(stage="first", name="kwh", bounds=[0, most_kwh])
    given = m.variable((len(m.probabilities), m.case.periods), stage="second", bounds=[0, kw])
    m.constraints["battery"] = [m.case.hours * cp.sum(given, axis=1) <= size]
    m.inject(microgrid, bus, kw=given)
    m.costs["battery"] = per_kwh * size
    m.values["kwh"] = size


def cvar(m, weight, level):
    outage, at_risk = m.costs["outage"], m.variable(stage="first", name="at risk")
    m.costs["outage"] = (1 - weight) * outage
    m.costs["risk"] = weight * (at_risk + cp.pos(outage - at_risk) / (1 - level))


def _closed(case, microgrid, period):
    lines, damage = (t[t.microgrid == microgrid] for t in (case.lines, case.damage))
    out = damage[(damage.out_from <= period) & (period < damage.back_in)]
    feeder = nx.from_pandas_edgelist(lines, "from_bus", "to_bus")
    feeder.remove_edges_from(zip(out.from_bus, out.to_bus, strict=True))
    for start, end, _ in TIES:
        yield (closes := not nx.has_path(feeder, start, end))
        if closes:
            feeder.add_edge(start, end)


def ties(m, from_period):
    m.constraints["ties"], periods = [], range(1, m.case.periods + 1)
    for grid, kv in m.case.microgrids[["microgrid", "base_kv"]].to_numpy():
        closed = np.array([list(_closed(m.case, grid, t)) for t in periods]).T
        for (start, end, ohm), on in zip(
            TIES, closed & (np.r_[periods] >= from_period), strict=True
        ):
            p, q = (
                m.variable((len(m.probabilities), len(periods)), stage="second") for _ in range(2)
            )
            drop = 500 * kv**2 * (m.voltage_squared(grid, start) - m.voltage_squared(grid, end))
            m.constraints["ties"] += [p[:, ~on] == 0, q[:, ~on] == 0]
            m.constraints["ties"] += [(drop - ohm * (p + q))[:, on] == 0]
            m.inject(grid, start, kw=-p, kvar=-q)
            m.inject(grid, end, kw=p, kvar=q)


def with_trucks(case):
    trucks = case.fleet[:2].assign(unit=["B1", "B2"], kind="diesel", capacity_kw=100)
    return case.replace(fleet=pd.concat([case.fleet, trucks]))


def trucks(m):
    given_kwh = (m.case.hours * cp.sum(m.output_kw(unit=unit), axis=1) for unit in ("B1", "B2"))
    m.constraints["batteries"] = [kwh <= 400 for kwh in given_kwh]


def capped(m):
    m.constraints["cap"] = [m.decisions.output <= 30]


def crews(m, count=4, first_period=3, work=4):
    """`back[l, t]` is 1 once line l is back. A crew works on it for the `work` periods before."""
    lines = m.case.damage[["microgrid", "from_bus", "to_bus"]].to_numpy()
    back = m.variable((len(lines), m.case.periods), stage="first", name="back", boolean=True)
    m.constraints["crews"] = [
        back[:, : first_period + work - 1] == 0,
        back[:, :-1] <= back[:, 1:],
        cp.sum(back[:, work:] - back[:, :-work], axis=0) <= count,
    ]
    for line, status in zip(lines, back, strict=True):
        m.set_in_service(*line, status)


def reference_edit(name):
    arguments = EDITS[name]["arguments"] if name in EDITS else {}
    return lambda m: globals()[name](m, **arguments)
