"""What we know about the power model, put in the general solver's terms."""

import numpy as np

from mwtlib.solving.tightening import Tightened
from mwtlib.twostage import Structure, typical_cost

# Detail that seldom changes the cost. The rows that tie it to the rest are lazy.
_DETAIL = (
    "volt",
    "flow_kvar",
    "shed_kvar",
    "generation_kvar",
    "substation_kvar",
    "charging",
    "burning",
)
# Among routes that cost the same, prefer few trips, and then few connections. Both are far below
# a typical cost, which the solver scales to at least 1.
_TRIP_TIE_BREAK, _CONNECTION_TIE_BREAK = 1e-3, 1e-5


def structure_of(model: Tightened) -> Structure:
    one, compiled, program = model.one, model.compiled, model.program
    x, zones, flows = one.x, model.zones, model.flows
    # No edit can reach these. A flow with whole counts can be whole, and `fed` follows λ.
    is_helper = compiled.column_mask([zones.fed] if zones else [])
    is_helper[flows.columns if flows else []] = True
    first = is_helper | compiled.column_mask([x.parked, x.connected, x.on_road])
    first |= _edits_first_stage(model)
    implied_integer = is_helper | (first & program.integer)
    implied_integer[compiled.columns(x.on_road)] = model.on_road_is_whole

    variables = [getattr(x, name) for name in _DETAIL]
    variables += [one.injected["reactive_balance"]] if "reactive_balance" in one.injected else []
    detail = one.scenarios.with_aliases(compiled.column_mask(variables))
    is_flow = one.scenarios.with_aliases(compiled.column_mask([x.flow_kw]))
    ratings = compiled.row_mask(one.printed.get("line_limits", []))
    lazy = ratings | program.rows_with(detail) & (program.terms > 1)
    checked = ratings | program.rows_with(compiled.column_mask([x.flow_kw, x.volt]))

    stood_in_for = np.zeros(len(lazy), bool)
    if zones:
        (balance,) = one.printed["real_balance"]
        stood_in_for[compiled.row_numbers[balance.id][..., zones.buses]] = True
    for_the_bound = compiled.row_mask(zones.constraints if zones else [])
    for_the_bound[flows.rows if flows else []] = True
    shed_cost = np.r_[
        program.cost[compiled.columns(x.shed_kw).ravel()] / len(one.scenarios.weights),
        program.cost[one.aliases_of(model.groups.x.shed_kw).ravel()],
    ]
    *tie_breaks, reactive = _tie_breaks(model)
    return Structure(
        program=program,
        scenarios=one.scenarios,
        supplies=model.supplies,
        implied_integer=implied_integer,
        for_the_bound=for_the_bound,
        first=first,
        lazy=lazy,
        checked=checked & ~model.edited_rows,
        detail=detail | is_flow,
        stood_in_for=stood_in_for,
        may_be_infeasible=model.edited_rows,
        usual_cost=typical_cost(shed_cost if shed_cost.any() else program.cost),
        first_tie_break=_first_tie_break(model),
        tie_breaks=tie_breaks,
        detail_tie_break=reactive,
        averaged=_averaged(model),
    )


def _edits_first_stage(model: Tightened) -> np.ndarray:
    """The edit's columns that go into the master. Any choice has the same optimum.

    A variable with no declared stage goes there unless an axis could run over the scenarios.
    """
    data, program = model.groups.data, model.program
    lengths = {len(data.probability), len(data.probability) * data.periods}
    first = np.zeros(len(program.cost), bool)
    for variable_id, columns in model.compiled.column_numbers.items():
        guess = "first" if lengths.isdisjoint(columns.shape) else "second"
        first[columns] = model.groups.variables.stages.get(variable_id, guess) == "first"
    # Until it has cuts, the master would let such a column's cost fall without end.
    is_endless = ~program.integer & program.is_endless(program.cost)
    return first & model.edit_columns & ~is_endless


def _first_tie_break(model: Tightened) -> np.ndarray:
    cost = np.zeros(len(model.program.cost))
    cost[model.compiled.columns(model.groups.x.connected)] = _CONNECTION_TIE_BREAK
    if model.flows:
        cost[model.flows.moves] = _TRIP_TIE_BREAK
    return cost


def _tie_breaks(model: Tightened) -> list[np.ndarray]:
    """Least outage cost, diesel and wind; then resting stores and served loads; then kvar."""
    data, x, columns = model.one.data, model.one.x, model.compiled.columns
    diesel, wind, tidy, reactive = np.zeros((4, len(model.program.cost)), np.float32)
    is_wind = data.units.is_wind[:, None]
    diesel[columns(x.output)], wind[columns(x.output)] = ~is_wind, is_wind
    # Counting both of a store's flows also nets out a needless charge during discharge.
    tidy[columns(x.p2h)] = tidy[columns(x.h2p)] = 1
    tidy[columns(x.shed_kw)] = 0.5  # less than 1, so that no store runs to serve a load of no value
    reactive[columns(x.shed_kvar)] = np.sign(data.buses.demand_kvar)
    if model.groups.has_printed_cost("outage") and model.groups.data.probability.all():
        return [diesel, wind, tidy, reactive]  # the cost itself has seen to the outage
    outage = np.zeros(len(tidy))
    outage[columns(x.shed_kw)] = data.buses.shed_cost
    return [outage, diesel, wind, tidy, reactive]


def _averaged(model: Tightened) -> np.ndarray | None:
    """Cuts close slowly when lines are switched, and the average scenario bounds those well."""
    weights = model.one.scenarios.weights
    if model.zones is None or len(weights) == 1 or not weights.all():
        return None
    by_scenario = [model.compiled.columns(variable) for variable in model.zones.second_stage]
    return np.hstack([part.reshape(len(weights), part[0].size) for part in by_scenario])
