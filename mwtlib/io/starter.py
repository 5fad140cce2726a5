"""A small, commented case to edit into one's own. Its figures are made up."""

import os
from dataclasses import replace

from mwtlib.io.save import CASE_FOLDER

_FILES = {
    "case.toml": """\
# A made-up case to edit: a storm has broken one line in each of two small feeders.
# Solve it with `mwtlib solve FOLDER`, or with mwtlib.solve(mwtlib.load_case("FOLDER")).
# The tables beside this file open in any spreadsheet. Their rows that start with # are comments.
format = 1
name = "starter"
periods = 12         # counted from 1; profiles.csv needs a row for each
period_minutes = 30
setup_minutes = 0    # added to every trip

[model]
wind_limit = "site"         # the wind's power caps each "site", "microgrid" or "turbine"
reactive_shedding = "free"  # or "proportional" to the real load that is shed

# Wind speeds are drawn from a Weibull distribution, and turned into power by the curve.
# To give your own scenarios, remove this section and add wind.csv, with the columns
# scenario, probability, microgrid, period, available_kw.
[wind]
shape = 2.0
scale_ms = 8.0
curve_ms = [4.0, 11.3, 25.0]  # cut-in, rated and cut-out speed; more points are welcome
curve_kw = [0.0, 50.0, 50.0]
multiplier = 2.0              # the wind offers this many times the curve's power
samples = 200
keep = 5                      # scenarios left after the reduction
seed = 0
""",
    "microgrids.csv": """\
# One feeder a row. base_kv is line to line. 0 kW and 0 kvar cut it off from the grid.
microgrid,substation_bus,base_kv,substation_kw,substation_kvar
North,1,12.66,1000,800
South,1,12.66,1000,800
""",
    "buses.csv": """\
# Loads are in kW and kvar. The cost is dollars for each kWh that is not served.
# Blank voltage bounds are 0.9 and 1.1.
microgrid,bus,p_kw,q_kvar,outage_cost_per_kwh,v_min_pu,v_max_pu,note
North,1,0,0,0,1,1,substation
North,2,80,30,5,,,homes
North,3,30,10,40,,,clinic
North,4,50,20,5,,,homes
South,1,0,0,0,1,1,substation
South,2,60,20,5,,,homes
South,3,40,15,20,,,water pump
""",
    "lines.csv": """\
# A feeder must have no loop. A blank limit is no limit.
microgrid,from_bus,to_bus,r_ohm,x_ohm,max_kw,max_kvar
North,1,2,0.5,0.3,500,400
North,2,3,0.8,0.5,,
North,3,4,0.6,0.4,,
South,1,2,0.4,0.3,,
South,2,3,0.7,0.5,,
""",
    "damage.csv": """\
# A line is out from period out_from and works again in period back_in. Blank is never.
microgrid,from_bus,to_bus,out_from,back_in
North,2,3,1,9
South,1,2,1,
""",
    "profiles.csv": """\
# The factor scales every load. The price adds to the outage cost. Delete this file for 1 and 0.
microgrid,period,load_factor,price_per_kwh
"""
    + "".join(
        f"{microgrid},{period},{0.8 if period <= 6 else 1},0.12\n"
        for microgrid in ("North", "South")
        for period in range(1, 13)
    ),
    "roads.csv": """\
# Driving times after the storm. Units take the fastest path.
from_node,to_node,minutes,one_way
Depot,Crossroads,15,false
Crossroads,Clinic,10,false
Crossroads,Waterworks,35,false
Clinic,Waterworks,40,false
""",
    "nodes.csv": """\
# Optional: where maps draw each road node. Longitude and latitude will do.
node,x,y
Depot,0,0
Crossroads,8,1
Clinic,12,6
Waterworks,20,-9
""",
    "stops.csv": """\
# Optional: how many units can park at a road node. Other nodes have no limit.
node,max_units
Clinic,2
""",
    "sites.csv": """\
# The buses at which a unit can connect and the road node of each.
microgrid,bus,node
North,3,Clinic
South,3,Waterworks
""",
    "fleet.csv": """\
# kind is wind or diesel. Each unit starts at its depot and pays for each period on the road.
unit,kind,capacity_kw,depot,travel_cost_per_period,co2_kg_per_kwh
U1,wind,50,Depot,40,0
U2,wind,50,Depot,40,0
""",
    "hydrogen.csv": """\
# Optional: stores with an electrolyser (p2h) and a fuel cell (h2p). Efficiencies are at most 1.
name,microgrid,bus,p2h_kw,h2p_kw,p2h_efficiency,h2p_efficiency,p2h_kg_per_kwh,h2p_kwh_per_kg,\
initial_kg,min_kg,max_kg
H1,North,4,30,30,0.7,0.55,0.03,33.3,4,1,10
""",
}


def write_starter(folder: str | os.PathLike[str]) -> None:
    """Write the starter case. No file that was edited or that came from elsewhere is replaced."""
    files = {name: [text.encode()] for name, text in _FILES.items()}
    replace(CASE_FOLDER, name="starter").write(folder, files)
