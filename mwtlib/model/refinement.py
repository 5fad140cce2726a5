"""The loop around `compact` and `decomposed`: route on a relaxation, dispatch exactly, refine."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mwtlib.model.backend import OutOfTimeError
from mwtlib.model.compact import solve_compact
from mwtlib.model.data import Answer, Data
from mwtlib.model.decomposed import solve_decomposed
from mwtlib.model.dispatch import dispatch, settle
from mwtlib.model.grid import Detail, Grid
from mwtlib.model.master import Master, build_master
from mwtlib.model.options import Options
from mwtlib.model.recourse import DIESEL, WIND
from mwtlib.model.routing import most_parked, split_flow

Method = Callable[[Data, Master, Options], tuple[np.ndarray, float]]
METHODS: dict[str, Method] = {"compact": solve_compact, "decomposed": solve_decomposed}


def _first_detail(data: Data, classes: list[np.ndarray]) -> Detail:
    """Wire the islands that break with no units, or with every site full in the strongest wind.

    Any start is exact. This one costs two one-scenario solves, and usually saves whole rounds.
    """
    wind_kw = data.wind_kw.max(axis=0, keepdims=True)
    grid = Grid(replace(data, probability=np.ones(1), wind_kw=wind_kw))
    full = np.zeros((1, 2, *grid.site_node.shape))
    for units, room in zip(classes, most_parked(data, classes), strict=True):
        supply = room[:, data.sites.stop] * data.units.capacity_kw[units[0]]
        if data.units.is_wind[units[0]]:
            full[0, WIND] += np.minimum(supply, wind_kw[0][:, data.sites.microgrid])
        else:
            full[0, DIESEL] += supply
    detail = Detail.least(grid)
    for outlet_kw in 0 * full, full:
        detail = settle(grid, detail, outlet_kw, modes=False).detail
    return detail


def _faster_method(data: Data, master: Master) -> str:
    """One MILP wins only while it is small, and for longer if it has no scenarios to repeat."""
    copies = np.where(master.recourse.windy, len(data.probability), 1)
    columns = copies.sum() + np.count_nonzero(master.program.upper)
    return "compact" if columns <= (1500 if (copies > 1).any() else 8000) else "decomposed"


def refine(
    data: Data, classes: list[np.ndarray], method: str, options: Options
) -> tuple[Answer, str]:
    """The best answer, and the method that finished it.

    Every master is a relaxation, so its bound holds. Every dispatch is exact, so its cost is real.
    """
    grid, detail = Grid(data), _first_detail(data, classes)
    best: Answer | None = None
    bound, used = 0.0, method
    while True:
        if best is not None and options.seconds_left <= 0:
            return best, used
        master = build_master(grid, detail, classes, ruled=options.rules is not None)
        used = _faster_method(data, master) if method == "auto" else method
        if master.recourse.program.integer.any():
            used = "compact"  # cuts from linear programs cannot see the stores' modes
        try:
            if options.seconds_left <= 0:
                raise OutOfTimeError
            solution, relaxed_bound = METHODS[used](data, master, options)
        except OutOfTimeError:
            if best is None:
                raise
            return best, used
        bound = max(bound, relaxed_bound)
        schedule = split_flow(data, master.routing, solution)
        operation, finer = dispatch(grid, detail, schedule)
        found = Answer(schedule, operation, bound)
        best = found if best is None or found.cost(data) < best.cost(data) else best
        best = replace(best, bound=bound)
        options.report(best.cost(data), bound)
        if options.proves(best.cost(data), bound) or finer.same_as(detail):
            return best, used
        # Modes are costly, so they wait until the wires alone have failed to close the gap.
        more_wires = (finer.wired != detail.wired).any()
        detail = replace(finer, moded=detail.moded) if more_wires else finer
