"""Read from a model's rows what one unit can supply at each site, for twostage/steps.py."""

from dataclasses import dataclass

import numpy as np

from mwtlib.solving.one_scenario import OneScenario
from mwtlib.solving.pooling import Pools
from mwtlib.twostage import Program, Supplies, alike, mask_of


@dataclass(frozen=True)
class Capacities:
    """The most that each ψ can be while its β is 1, and the rows that say no more than that."""

    each_kw: np.ndarray  # [b, t, m, i, s]; inf if nothing keeps ψ at 0 while β is
    rows: np.ndarray


def read_capacities(one: OneScenario, program: Program) -> Capacities:
    """From the rows ψ ≤ W β, as in eq. (34), and those that cap a sum of ψ, as in eq. (35)."""
    compiled, scenarios, x = one.compiled, one.scenarios, one.groups.x
    output, aliases = compiled.columns(one.x.output), one.aliases_of(x.output)
    switch_of = np.full(len(program.cost), -1)
    switch_of[output] = switch_of[aliases] = compiled.columns(x.connected)
    is_output = (switch_of >= 0) & (program.lower >= 0)

    capacity, is_capacity = _switched_limits(program, switch_of, is_output)
    wind = [(bounds.columns, bounds.upper) for bounds in scenarios.bounds]
    cap, is_own_cap = _caps(program, output, is_output, *wind)
    capacity_kw = capacity[output][..., None]
    if len(aliases):
        alias_cap, is_alias_cap = _caps(program, aliases, is_output)
        cap, is_own_cap = np.minimum(cap, alias_cap.swapaxes(0, -1)), is_own_cap | is_alias_cap
        capacity_kw = np.minimum(capacity_kw, capacity[aliases][..., None].swapaxes(0, -1))
    is_switched = np.isfinite(capacity_kw) | (cap == 0) & is_output[output][..., None]
    each_kw = np.where(is_switched, np.minimum(capacity_kw, cap), np.inf)
    each_kw = np.broadcast_to(each_kw, (*output.shape, len(scenarios.weights)))
    return Capacities(each_kw, is_capacity | is_own_cap)


def supplies_of(
    one: OneScenario, program: Program, capacities: Capacities, pools: Pools, room: np.ndarray
) -> Supplies:
    """For the pooled program. A place is a period and a site, and `room` is for each site."""
    leaders, (periods, _, sites) = pools.data.leaders, pools.connected.shape

    def by_place(values: np.ndarray) -> np.ndarray:
        """From [b, t, c, i, ...] to [(t, i), c, b, ...]."""
        values = np.moveaxis(values, (0, 2), (3, 2))
        return values.reshape(periods * sites, *values.shape[2:])

    each_kw = [capacities.each_kw[:, :, pool].max(axis=2) for pool in pools.data.classes]
    rows = np.pad(capacities.rows, (0, len(program.row_lower) - len(capacities.rows)))
    outputs = np.vstack([pools.output, one.aliases_of(one.groups.x.output)])
    parts = np.moveaxis(outputs[:, :, leaders], 2, 0).reshape(len(leaders), -1)
    return Supplies(
        count=by_place(pools.connected[None, :, leaders])[..., 0],
        supply=by_place(pools.output[:, :, leaders]),
        each=by_place(np.stack(each_kw, axis=2)),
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


def _switched_limits(
    program: Program, switch_of: np.ndarray, is_output: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least W in a row ψ - W β ≤ 0, or inf. And the mask of those rows."""
    rows = program.rows_with(is_output) & (program.terms == 2)
    rows &= (program.row_lower == -np.inf) & (program.row_upper == 0)
    pairs = program.matrix[rows]
    columns, factors = pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2)
    is_turned = factors[:, :1] > factors[:, 1:]  # the term with the lower coefficient is β's
    switch, power = np.where(is_turned, columns[:, ::-1], columns).T
    minus, plus = factors.min(axis=1), factors.max(axis=1)
    fits = (switch_of[power] == switch) & (minus < 0) & (plus > 0)
    rows[rows] = fits
    capacity = np.full(len(program.cost), np.inf)
    np.minimum.at(capacity, power[fits], (-minus / plus)[fits])
    return capacity, rows


def _caps(
    program: Program,
    columns: np.ndarray,
    is_output: np.ndarray,
    wind: tuple[np.ndarray, np.ndarray] = (np.zeros(0, int), np.zeros((0, 1))),
) -> tuple[np.ndarray, np.ndarray]:
    """[..., s]: the most for each column, by the rows that hold only these and the wind.

    Also the mask of the rows that cap a single column.
    """
    count = len(program.cost)
    is_chosen = mask_of(columns, count) & is_output
    rows = program.rows_with(is_chosen) & ~program.rows_with(~is_chosen & ~mask_of(wind[0], count))
    matrix = program.matrix[rows]
    terms = matrix[:, columns.ravel()].tocoo()
    is_cap = np.bincount(terms.row, terms.data < 0, rows.sum()) == 0
    side = np.where(is_cap, program.row_upper[rows], np.inf)[:, None] - matrix[:, wind[0]] @ wind[1]
    most = program.upper[columns.ravel(), None].repeat(side.shape[1], axis=1)
    np.minimum.at(most, terms.col, side[terms.row] / abs(terms.data[:, None]))
    is_single = np.bincount(terms.row, minlength=rows.sum()) == 1
    rows[rows] = is_cap & is_single & (side >= 0).all(axis=1) & np.isinf(program.row_lower[rows])
    return most.clip(min=0).reshape(*columns.shape, side.shape[1]), rows
