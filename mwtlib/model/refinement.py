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
from mwtlib.model.routing import most_parked, split_flow

Method = Callable[[Data, Master, Options], tuple[np.ndarray, float]]
_COMPACT_COLUMNS = 3000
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
            full[0, 0] += np.minimum(supply, wind_kw[0][:, data.sites.microgrid])
        else:
            full[0, 1] += supply
    detail = Detail.least(grid)
    for outlet_kw in 0 * full, full:
        detail = settle(grid, detail, outlet_kw).detail
    return replace(detail, moded=Detail.least(grid).moded)


def _faster_method(data: Data, master: Master) -> str:
    columns = np.where(master.recourse.windy, len(data.probability), 1).sum()
    return "compact" if columns <= _COMPACT_COLUMNS else "decomposed"


def refine(
    data: Data, classes: list[np.ndarray], method: str, options: Options
) -> tuple[Answer, str]:
    """The best answer, and the method that finished it.

    Every master is a relaxation, so its bound holds. Every dispatch is exact, so its cost is real.
    """
    grid, detail = Grid(data), _first_detail(data, classes)
    best: Answer | None = None
    bound = 0.0
    auto = method == "auto"
    while True:
        master = build_master(grid, detail, classes, ruled=options.rules is not None)
        if auto and method != "compact":
            method = _faster_method(data, master)
        try:
            solution, relaxed_bound = METHODS[method](data, master, options)
        except OutOfTimeError:
            if best is None:
                raise
            return best, method
        bound = max(bound, relaxed_bound)
        schedule = split_flow(data, master.routing, solution)
        operation, finer = dispatch(grid, detail, schedule)
        found = Answer(schedule, operation, bound)
        best = found if best is None or found.cost(data) < best.cost(data) else best
        best = replace(best, bound=bound)
        options.report(best.cost(data), bound)
        if options.proves(best.cost(data), bound) or options.seconds_left <= 0:
            return best, method
        if method == "decomposed" and (finer.wired == detail.wired).all():
            method = "compact"  # cuts from linear programs cannot see the stores' modes
        elif finer.same_as(detail):
            return best, method
        detail = finer
