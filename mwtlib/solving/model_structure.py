"""What we know about the power model, put in the general solver's terms."""

import cvxpy as cp
import numpy as np

from mwtlib.editing.compiling import Compiled
from mwtlib.editing.groups import Groups
from mwtlib.editing.variables import second_stage_variables
from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import Scenarios, Steps, Structure, blocks, typical_cost

# Detail that seldom changes the cost. The rows that tie it to the rest are lazy.
_DETAIL = ("volt", "flow_kvar", "shed_kvar", "generation_kvar", "substation_kvar")
_MODES = ("charging", "burning")
# Among routes that cost the same, prefer few trips, and then few connections. Both are far below
# a typical cost, which the solver scales to at least 1.
_TRIP_TIE_BREAK, _CONNECTION_TIE_BREAK = 1e-3, 1e-5


def structure_of(model: Tightened) -> Structure:
    groups, compiled, x = model.groups, model.compiled, model.groups.x
    program = compiled.program
    helpers = _first_stage_helpers(model)
    first = _first_stage(model, helpers)
    implied_integer = compiled.column_mask(helpers) | (first & program.integer)
    implied_integer[compiled.columns(x.on_road)] = model.on_road_is_whole

    family = np.zeros(len(program.cost), np.int8)
    for number, name in enumerate((*_DETAIL, *_MODES), start=1):
        family[compiled.columns(getattr(x, name))] = number
    lazy = program.rows_with(family > 0) & (program.terms > 1)
    # A rating is lazy, but not the rows that keep a damaged line empty, which split the islands.
    is_rating = (program.row_upper != 0) | (program.terms > 1)
    lazy |= compiled.row_mask(groups.records["line_limits"].rows) & is_rating
    family[compiled.columns(x.flow_kw)] = family.max(initial=0) + 1

    valid_inequalities, stood_in_for = np.zeros((2, len(lazy)), bool)
    if model.zones and model.zone_balances:
        valid_inequalities = compiled.row_mask(model.zone_balances.constraints)
        (balance,) = groups.printed("real_balance")
        stood_in_for[compiled.row_numbers[balance.id][..., model.zones.buses]] = True

    if model.steps:  # they say all that eq. (34) does
        program.row_upper[model.mask(model.capacity_rows)] = np.inf
    shed_cost = program.cost[compiled.columns(x.shed_kw)]
    *tie_breaks, reactive = _tie_breaks(model)
    return Structure(
        program=program,
        first=first,
        implied_integer=implied_integer,
        steps=_steps(model),
        lazy=lazy,
        family=family,
        valid_inequalities=valid_inequalities,
        stood_in_for=stood_in_for,
        may_be_infeasible=model.mask(model.edited_rows),
        usual_cost=typical_cost(shed_cost if shed_cost.any() else program.cost),
        first_tie_break=_first_tie_break(model),
        tie_breaks=tie_breaks,
        detail_tie_break=reactive,
        scenarios=_scenarios(model),
    )


def _first_stage_helpers(model: Tightened) -> list[cp.Variable]:
    """The restatements' own first-stage variables. No edit can reach them, so they are implied
    integers: a flow with whole counts can be whole, steps fill in order, and `fed` follows λ."""
    helpers = [model.flows.moves, model.flows.staying] if model.flows else []
    helpers += [model.steps.taken] if model.steps else []
    return helpers + ([model.zone_balances.fed] if model.zone_balances else [])


def _first_stage(model: Tightened, helpers: list[cp.Variable]) -> np.ndarray:
    """The columns that go into the master. Any choice has the same optimum; only speed differs.

    An edit's variable goes by its declared stage. With none, it is in the second stage if it has an
    axis as long as the scenarios, and if rows tie it to the paper's second stage.
    """
    groups, compiled, x = model.groups, model.compiled, model.groups.x
    program, edit_columns = compiled.program, np.flatnonzero(model.edit_columns)
    first, undeclared = np.zeros((2, len(program.cost)), bool)
    for variable_id, columns in compiled.column_numbers.items():
        if columns.size and columns.flat[0] in edit_columns:
            stage = groups.variables.stages.get(variable_id)
            is_first = (
                stage == "first" if stage else _has_no_scenario_axis(groups, compiled, columns)
            )
            first[columns], undeclared[columns] = is_first, stage is None
    ours = compiled.column_mask([x.parked, x.connected, x.on_road, *helpers])

    if (undeclared & ~first).any():
        second = ~first & ~ours
        count, block, _ = blocks(program.matrix[model.mask(model.edited_rows)][:, second])
        is_tied = np.bincount(block, ~undeclared[second], count) > 0
        first[second] = ~is_tied[block]
    # Until it has cuts, the master would let such a column's cost fall without end.
    is_endless = ~program.integer & program.is_endless(program.cost)
    return (first & ~is_endless) | ours


def _has_no_scenario_axis(groups: Groups, compiled: Compiled, columns: np.ndarray) -> bool:
    scenarios, periods = len(groups.data.probability), groups.data.periods
    is_a_schedule = columns.shape == (periods,) and compiled.program.integer[columns].all()
    return bool(is_a_schedule or not {scenarios, scenarios * periods} & set(columns.shape))


def _steps(model: Tightened) -> Steps:
    steps = Steps.none(len(model.compiled.program.cost))
    if model.steps and model.steps.taken.size:
        columns = model.compiled.columns(model.steps.taken)
        counts = model.pools.connected[:, model.pools.data.leaders]
        steps.count[columns], steps.rank[columns] = counts[model.steps.place], model.steps.rank
    return steps


def _first_tie_break(model: Tightened) -> np.ndarray:
    cost = np.zeros(len(model.compiled.program.cost))
    cost[model.compiled.columns(model.groups.x.connected)] = _CONNECTION_TIE_BREAK
    if model.flows:
        cost[model.compiled.columns(model.flows.moves)] = _TRIP_TIE_BREAK
    return cost


def _tie_breaks(model: Tightened) -> list[np.ndarray]:
    """Least outage cost, diesel and wind; then resting stores and served loads; then kvar."""
    data, x, columns = model.groups.data, model.groups.x, model.compiled.columns
    diesel, wind, tidy, reactive = np.zeros((4, len(model.compiled.program.cost)), np.float16)
    is_wind = data.units.is_wind[:, None]
    diesel[columns(x.output)], wind[columns(x.output)] = ~is_wind, is_wind
    # Counting both of a store's flows also nets out a needless charge during discharge.
    tidy[columns(x.p2h)] = tidy[columns(x.h2p)] = 1
    tidy[columns(x.shed_kw)] = 0.5  # less than 1, so that no store runs to serve a load of no value
    reactive[columns(x.shed_kvar)] = np.sign(data.buses.demand_kvar)
    if {"cost outage", "outage_cost"}.isdisjoint(model.groups.changes) and data.probability.all():
        return [diesel, wind, tidy, reactive]  # the cost itself has seen to the outage
    outage = np.zeros(len(tidy))
    outage[columns(x.shed_kw)] = data.buses.shed_cost
    return [outage, diesel, wind, tidy, reactive]


def _scenarios(model: Tightened) -> Scenarios | None:
    """Cuts close slowly when lines are switched, and the average scenario bounds those well."""
    probability = model.groups.data.probability
    if model.zone_balances is None or len(probability) == 1 or not probability.all():
        return None
    variables = [
        *second_stage_variables(model.groups.x).values(),
        *model.zone_balances.second_stage,
    ]
    by_scenario = [
        model.compiled.columns(variable).reshape(
            len(probability), variable.size // len(probability)
        )
        for variable in variables
    ]
    return Scenarios(np.hstack(by_scenario), probability)
