"""A valid inequality for eq. (33), which says that a store does not charge and burn at once.

If reactive load is shed in step, doing both would pay, since the fuel cell's kvar let more load be
served. Half of each mode allows it, and the bound is then weak. But a store that burns does not
charge, so all that it gives must go to others in its island. That row needs no mode.
"""

import cvxpy as cp
import numpy as np

from mwtlib.editing.equations_file import published
from mwtlib.editing.groups import Groups
from mwtlib.model.data import Data, islands
from mwtlib.model.equations import Decisions

_NEEDED = ("real_balance", "shedding", "line_limits", "hydrogen_modes")


def burning_for_others(groups: Groups, data: Data, x: Decisions) -> list[cp.Constraint]:
    """p^h2p ≤ the island's served load, its other electrolysers, and what injections can take."""
    is_valid = groups.variables.are_as_printed and all(map(groups.is_as_printed, _NEEDED))
    if not (is_valid and data.buses.in_step.any() and x.h2p.size):
        return []
    most_taken = np.maximum(-groups.injected_range("kw")[0], 0)
    if np.isinf(most_taken).any():
        return []
    taken = data.buses.demand_kw + most_taken - x.shed_kw
    taken += published().at_buses(data, x.p2h, data.stores.bus)
    island = islands(data, data.lines.in_service)
    by_island = published().add_up(cp.vec(taken, order="C"), island.ravel(), island.max() + 1)
    is_dark = ~np.isin(island, island[..., data.substations.bus])[..., data.stores.bus]
    return [(x.h2p + x.p2h)[is_dark] <= by_island[island[..., data.stores.bus][is_dark]]]
