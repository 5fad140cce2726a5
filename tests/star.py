"""Two dark buses and one repair crew: a case that can be worked out by hand."""

import numpy as np

from tests.toy import steady_wind, toy_case

# Bus 2 loses $100 in a dark period, and bus 3 $120. Each hangs on its own line from bus 1.
STAR = toy_case(
    lines="microgrid,from_bus,to_bus,r_ohm,x_ohm; M,1,2,1,1; M,3,1,1,1",
    damage="microgrid,from_bus,to_bus,back_in; M,1,2,inf; M,1,3,inf",
    wind=steady_wind(20, 40),
)


def one_crew(m):
    """A line takes two periods, so the first is back in period 3 and the second in period 5."""
    back = m.variable((2, 6), stage="first", name="back", boolean=True)
    m.constraints["crew"] = [back[:, :-1] <= back[:, 1:], back.sum(axis=0) <= np.arange(6) // 2]
    m.set_in_service("M", 1, 2, back[0])
    m.set_in_service("M", 1, 3, back[1])
    m.values["to 3"] = m.flow_kw("M", 1, 3)
