"""A case small enough to reason about, for tests that change one part of it."""

from io import StringIO

import pandas as pd

from mwtlib import Case, WindRecipe

DARK_COST = 0.5 * (40 * 5 + 30 * 8)  # the toy's cost for one period with no supply


def table(text):
    """A table from CSV text, with a semicolon between rows."""
    return pd.read_csv(StringIO(text.replace(";", "\n")), skipinitialspace=True)


def steady_wind(*kw, periods=6):
    """A wind table with one equally likely, constant scenario for each value."""
    rows = (f"{s},{1 / len(kw)},M,{t + 1},{x}" for s, x in enumerate(kw) for t in range(periods))
    return ";".join(["scenario,probability,microgrid,period,available_kw", *rows])


def toy_case(**changes):
    """One feeder 1-2-3 whose first line is out, a site at each dark bus, and one turbine."""
    parts = {
        "name": "toy",
        "periods": 6,
        "period_minutes": 30,
        "wind_limit": "site",
        "microgrids": "microgrid,substation_bus,base_kv,substation_kw,substation_kvar;"
        "M,1,12.66,500,500",
        "buses": "microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh;M,1,0,0,0;M,2,40,10,5;M,3,30,9,8",
        "lines": "microgrid,from_bus,to_bus,r_ohm,x_ohm; M,1,2,1,1; M,2,3,1,1",
        "damage": "microgrid,from_bus,to_bus,back_in; M,1,2,6",
        "roads": "from_node,to_node,minutes; D,A,30; A,B,30",
        "sites": "microgrid,bus,node; M,2,A; M,3,B",
        "fleet": "unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh;"
        "U1,wind,50,D,1,0",
        "wind": WindRecipe(shape=2, scale_ms=9, curve_kw=(0, 50, 50), samples=20, keep=3),
    } | changes
    tables = {k: table(v) for k, v in parts.items() if isinstance(v, str) and ";" in v}
    return Case(**parts | tables)
