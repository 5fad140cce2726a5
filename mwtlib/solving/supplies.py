"""Read from a model's rows what one unit can supply at each site, for twostage/steps.py."""

import numpy as np

from mwtlib.solving.one_scenario import OneScenario
from mwtlib.solving.pooling import Pools
from mwtlib.twostage import Bounds, Program, Supplies, alike, mask_of

Array = np.ndarray
_NO_WIND = Bounds(np.zeros(0, int), *np.zeros((2, 0, 1)))


def read_capacities(one: OneScenario, program: Program) -> tuple[np.ndarray, np.ndarray]:
    """From the rows that limit one ψ by a number, its own β or the wind, as eq. (34) does.

    Gives [b, t, m, i, s], the most that ψ can be while β is 1, and the mask of those rows. That
    is inf if nothing keeps ψ at 0 while β is.
    """
    output, aliases = one.compiled.columns(one.x.output), one.aliases_of(one.groups.x.output)
    connected = one.compiled.columns(one.x.connected)
    off, on, rows = _limits(program, output, connected, *one.scenarios.bounds)
    if len(aliases):
        *limits, more_rows = _limits(program, aliases, connected)
        off, on = (np.minimum(a, b.swapaxes(0, -1)) for a, b in zip((off, on), limits, strict=True))
        rows |= more_rows
    each_kw = np.where((off == 0) & (on >= 0) & (program.lower[output] >= 0)[..., None], on, np.inf)
    return np.broadcast_to(each_kw, (*output.shape, len(one.scenarios.weights))), rows


def supplies_of(
    one: OneScenario, program: Program, pools: Pools, each_kw: Array, rows: Array, room: Array
) -> Supplies:
    """For the pooled program. A place is a period and a site, and `room` is for each site."""
    leaders, (periods, _, sites) = pools.data.leaders, pools.connected.shape

    def by_place(values: np.ndarray) -> np.ndarray:
        """From [b, t, c, i, ...] to [(t, i), c, b, ...]."""
        values = np.moveaxis(values, (0, 2), (3, 2))
        return values.reshape(periods * sites, *values.shape[2:])

    of_pools = [each_kw[:, :, pool].max(axis=2) for pool in pools.data.classes]
    rows = np.pad(rows, (0, len(program.row_lower) - len(rows)))
    outputs = np.vstack([pools.output, one.aliases_of(one.groups.x.output)])
    parts = np.moveaxis(outputs[:, :, leaders], 2, 0).reshape(len(leaders), -1)
    return Supplies(
        count=by_place(pools.connected[None, :, leaders])[..., 0],
        supply=by_place(pools.output[:, :, leaders]),
        each=by_place(np.stack(of_pools, axis=2)),
        room=np.tile(room, periods),
        rows=rows,
        parts=parts,
        kinds=_kinds(program, ~rows, parts),
    )


def _kinds(program: Program, rows: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
    """The pools whose outputs stand side by side in every row, such as turbines of two sizes."""
    if len(parts) == 1:
        return [np.zeros(1, int)]
    rules = program.select(slice(None), rows & program.rows_with(mask_of(parts, len(program.cost))))
    kinds = []
    for kind in alike(rules, parts, np.ones(len(parts))):
        first, last = (rules.rows_with(mask_of(parts[c], len(rules.cost))) for c in kind[[0, -1]])
        kinds += [kind] if (first == last).all() else list(kind[:, None])
    return kinds


def _limits(
    program: Program, output: np.ndarray, connected: np.ndarray, wind: Bounds = _NO_WIND
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[..., s]: the most for each ψ while its β is 0, and while it is 1. Also their rows."""
    count, row, column = len(program.cost), program.row_of_term, program.matrix.indices
    entry, switch = np.full((2, count), -1)
    entry[output], switch[output] = np.arange(output.size).reshape(output.shape), connected
    is_power = (entry[column] >= 0) & (program.matrix.data > 0)
    power = np.zeros(len(program.row_lower), int)
    power[row[is_power]] = column[is_power]
    is_switch = column == switch[power][row]
    is_other = ~(is_power | is_switch | mask_of(wind.columns, count)[column])
    rows = (program.row_totals(is_power) == 1) & (program.row_totals(is_other) == 0)
    rows &= np.isinf(program.row_lower)

    of_power, of_switch = (
        program.row_totals(program.matrix.data * term)[rows, None] for term in (is_power, is_switch)
    )
    side = program.row_upper[rows, None] - program.matrix[rows][:, wind.columns] @ wind.upper
    off = program.upper[output].reshape(-1, 1).repeat(side.shape[1], axis=1)
    on, shape = off.copy(), (*output.shape, side.shape[1])
    np.minimum.at(off, entry[power[rows]], side / of_power)
    np.minimum.at(on, entry[power[rows]], (side - of_switch) / of_power)
    return off.reshape(shape), on.reshape(shape), rows
