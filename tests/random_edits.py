"""Seeded edits of every kind, for any case.

`python -m tests.random_edits FIRST LAST` compares that range of seeds with the plain problem,
and the prices of every third with finite differences.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import cvxpy as cp
import numpy as np

from mwtlib import solve
from mwtlib.model import equations
from tests.finite_differences import wrong_price
from tests.plain import fault, plain_optimum
from tests.random_cases import random_case, with_closures, with_uncertain_damage

_FAIR_REFUSALS = ("the most that it can carry", "cannot reach your own")


def _shape(m):
    return len(m.probabilities), m.case.periods


def _variable(m, stage, name, shape=(), **attributes):
    """`solve` must be right with no stage too. The prices need one."""
    if m.declares:
        return m.variable(shape, stage=stage, name=name, **attributes)
    return cp.Variable(shape, **attributes)


def _bus(m, rng):
    return m.case.buses[["microgrid", "bus"]].iloc[rng.integers(len(m.case.buses))]


def _dark_bus(m, rng):
    places = m.case.sites if len(m.case.sites) else m.case.buses
    return places[["microgrid", "bus"]].iloc[rng.integers(len(places))]


def deleted_group(m, rng):
    names = ["voltages", "line_limits", "wind_limit", "unit_capacity", "hydrogen_modes"]
    names += ["power_factor", "substation_limits", "parking_room", "depots", "travel_times"]
    names += ["connections", "parked_or_on_road"]
    m.constraints.pop(rng.choice(names), None)


def cap_on_an_expectation(m, rng):
    energy = m.probabilities @ cp.sum(m.output_kw(), axis=1)
    m.constraints["cap"] = [energy <= rng.uniform(0, 30) * m.case.periods]


def bought_generators(m, rng):
    count = _variable(m, "first", "generators", integer=True, bounds=[0, 3])
    power = _variable(m, "second", "power", _shape(m), nonneg=True)
    m.constraints["generators"] = [power <= rng.uniform(5, 30) * count]
    m.costs["generators"] = rng.uniform(100, 5000) * count + 2 * cp.sum(power, axis=1)
    m.inject(*_dark_bus(m, rng), kw=power, kvar=0.2 * power)


def started_in_some_scenarios(m, rng):
    on = _variable(m, "second", "on", _shape(m)[0], boolean=True)
    power = _variable(m, "second", "power", _shape(m), nonneg=True)
    m.constraints["start"] = [power <= rng.uniform(5, 40) * on[:, None]]
    m.costs["start"] = rng.uniform(100, 9000) * on
    m.inject(*_dark_bus(m, rng), kw=power)


def risk(m, rng):
    m.costs["worst"] = rng.uniform(0, 1) * cp.max(m.costs["outage"])


def reserve(m, rng):
    m.constraints["reserve"] = [m.level_kg()[:, -1] >= rng.random() * m.case.hydrogen.max_kg.sum()]


def protected_bus(m, rng):
    shed = cp.sum(m.shed_kw(*_dark_bus(m, rng)), axis=1)
    m.constraints["protected"] = [shed <= rng.uniform(20, 100) * m.case.periods]


def voltage_floor(m, rng):
    m.constraints["floor"] = [m.voltage_squared(*_bus(m, rng)) >= rng.uniform(0.99, 1.0)]


def one_unit_rests(m, rng):
    if len(units := m.case.fleet.unit):
        m.constraints["rest"] = [cp.sum(m.connected(unit=rng.choice(units))) <= rng.integers(3)]


def new_load(m, rng):
    m.inject(
        *_bus(m, rng), kw=-rng.uniform(0, 10) * (np.arange(m.case.periods) == m.case.periods - 1)
    )


def bigger_units(m, rng):
    m.constraints["unit_capacity"] = [
        m.output_kw(grid, bus) <= 70 * m.connected(grid, bus)
        for grid, bus in m.case.sites[["microgrid", "bus"]].to_numpy()
    ]


def each_drives_little(m, rng):
    if m.decisions.on_road.size:
        m.constraints["driving"] = [cp.sum(m.decisions.on_road, axis=0) <= rng.uniform(0, 3)]


def each_is_capped(m, rng):
    if (output := m.decisions.output).size:
        by_column = rng.choice([rng.uniform(5, 40), 30], output.shape[2:])
        m.constraints["each"] = [output <= (by_column if rng.random() < 0.3 else by_column[0, 0])]


def sheltered_at_first(m, rng):
    if m.decisions.on_road.size:
        m.constraints["shelter"] = [m.decisions.on_road[: rng.integers(1, 4)] == 0]


def costs_by_column(m, rng):
    if (connected := m.decisions.connected).size:
        prices = rng.choice([0, 40, -15], connected.shape[1:])
        m.costs["plugs"] = cp.sum(cp.multiply(prices, connected))


def few_on_the_road(m, rng):
    if m.decisions.on_road.size:
        m.constraints["few"] = [cp.sum(m.decisions.on_road, axis=1) <= rng.uniform(0, 2.5)]


def fractional_mix(m, rng):
    if m.decisions.on_road.size:
        mix = cp.sum(m.decisions.on_road, axis=1) + rng.uniform(0.1, 1) * m.connected()
        m.constraints["mix"] = [mix <= rng.uniform(0.5, 2.5)]


def scaled_group(m, rng):
    """One of the paper's limits, with its right side scaled."""
    name = rng.choice(["wind_limit", "wind_limit", "unit_capacity", "substation_limits"])
    rows, share = m.constraints.get(name, []), rng.uniform(0.3, 1.6)
    m.constraints[name] = [row.args[0] <= share * row.args[1] for row in rows if row.size]


def soft_reserve(m, rng):
    short = m.variable(len(m.probabilities), stage="second", nonneg=True)
    wanted = rng.uniform(0.3, 1.1) * m.case.hydrogen.initial_kg.sum()
    m.constraints["soft"] = [m.level_kg()[:, -1] + short >= wanted]
    m.costs["short"] = 10.0 ** rng.integers(1, 10) * short


def sales(m, rng):
    """A reward that only rows bound, through a variable in other units."""
    per_kw = 10.0 ** rng.choice([-6, -3, 0, 3])
    kwh = _variable(m, "second", "kwh", _shape(m)[0], nonneg=True)
    power = _variable(m, "second", "power", _shape(m), nonneg=True)
    sold = kwh <= m.case.hours * cp.sum(power, axis=1) / per_kw
    m.constraints["sold"] = [power <= per_kw * m.output_kw(), sold]
    m.costs["sales"] = -rng.uniform(1, 300) * (m.probabilities @ kwh)


def fixed_charge(m, rng):
    built = _variable(m, "first", "built", boolean=True)
    size = m.variable(stage="first", name="size", nonneg=True)
    kw = _variable(m, "second", "kw", _shape(m), bounds=[0, 40])
    huge = 10.0 ** rng.integers(3, 11)
    big = huge if m.extreme else 1e3  # either is above any size that could be of use
    m.constraints["built"] = [size <= big * built, m.case.hours * cp.sum(kw, axis=1) <= size]
    m.costs["built"] = rng.uniform(10, 3000) * built + 5 * size
    m.inject(*_dark_bus(m, rng), kw=kw)


def fee_by_period(m, rng):
    m.costs["fee"] = m.by_period(rng.uniform(0, 200, m.case.periods) * 1.0)
    m.costs["fuel"] = m.by_period(rng.uniform(0, 20) * m.output_kw())


def _some_lines(m, rng):
    lines = m.case.damage if len(m.case.damage) and rng.random() < 0.7 else m.case.lines
    ends = lines[["microgrid", "from_bus", "to_bus"]].to_numpy()
    ends = np.array(list({(g, frozenset(e)): (g, *e) for g, *e in ends}.values()), object)
    return ends[rng.permutation(len(ends))[:3]]


def repairs(m, rng):
    if len(lines := _some_lines(m, rng)):
        back = _variable(m, "first", "back", (len(lines), m.case.periods), boolean=True)
        m.constraints["crew"] = [
            back[:, :-1] <= back[:, 1:],
            cp.sum(back, axis=0) <= np.arange(m.case.periods) * rng.uniform(0.2, 1),
        ]
        for line, status in zip(lines, back, strict=True):
            m.set_in_service(*line, status)


def switching(m, rng):
    for number, (grid, start, end) in enumerate(_some_lines(m, rng)):
        if rng.random() < 0.3:
            m.set_in_service(grid, end, start, rng.random(m.case.periods) < 0.5)
        else:
            is_open = _variable(m, "first", f"open {number}", m.case.periods, boolean=True)
            m.set_in_service(grid, start, end, 1 - is_open)
            m.costs[f"switch {number}"] = m.by_period(rng.uniform(-400, 50) * is_open)


def flow_limit(m, rng):
    for grid, start, end in _some_lines(m, rng)[:1]:
        m.constraints["flow"] = [m.flow_kw(grid, end, start) <= rng.uniform(0, 30)]


def pasted_back(m, rng):
    """Groups and costs from their own functions, some of them written in another way."""
    for name in [*equations.FIRST_STAGE, *equations.SECOND_STAGE]:
        if name in m.constraints and rng.random() < 0.6:
            rows = [row for row in getattr(equations, name)(m.data, m.decisions) if row.size]
            if rng.random() < 0.3:
                rows = [type(row)(3 * row.expr, cp.Constant(0)) for row in reversed(rows)]
            m.constraints[name] = rows
    m.costs["outage"] = equations.outage_cost(m.data, m.decisions)


def pasted_with_other_numbers(m, rng):
    """A function of equations.py, with one of the numbers that it reads scaled."""
    numbers = [
        ("unit_capacity", "units", "capacity_kw"),
        ("unit_capacity", "units", "capacity_kw"),
        ("travel_times", "stops", "trips"),
        ("parking_room", "stops", "max_units"),
        ("real_balance", "buses", "demand_kw"),
        ("shedding", "buses", "demand_kvar"),
        ("power_factor", "buses", "tan_max"),
        ("line_limits", "lines", "max_kw"),
        ("voltages", "lines", "r_ohm"),
        ("hydrogen_balance", "stores", "kg_per_kwh_out"),
        ("hydrogen_modes", "stores", "h2p_kw"),
    ]
    name, part, field = numbers[rng.integers(len(numbers))]
    old = getattr(getattr(m.data, part), field)
    share = rng.uniform(0.5, 1.6, old.shape[-1:] if rng.random() < 0.3 else ())
    data = replace(m.data, **{part: replace(getattr(m.data, part), **{field: share * old})})
    m.constraints[name] = getattr(equations, name)(data, m.decisions)


def capacity_by_scenario(m, rng):
    x = m.decisions
    if x.output.size:
        kw = rng.choice([0, 15, 45], (*_shape(m), 1, x.output.shape[-1]))
        name = rng.choice(["unit_capacity", "derated"])
        m.constraints[str(name)] = [x.output <= cp.multiply(kw, x.connected)]


def cost_on_any_variable(m, rng):
    variables = {
        n: v for n, v in vars(m.decisions).items() if isinstance(v, cp.Variable) and v.size
    }
    name = str(rng.choice(list(variables)))
    variable = variables[name] / (m.data.buses.volt_scale / 1e3 if name == "volt" else 1)
    if rng.random() < 0.3:
        m.costs[f"any {name}"] = rng.uniform(0, 3) * cp.sum(cp.abs(variable))
    else:
        m.costs[f"any {name}"] = cp.sum(
            cp.multiply(rng.uniform(-1, 2, variable.shape[-1]), variable)
        )


KINDS = [
    deleted_group,
    cap_on_an_expectation,
    bought_generators,
    started_in_some_scenarios,
    risk,
    reserve,
    protected_bus,
    voltage_floor,
    one_unit_rests,
    new_load,
    bigger_units,
    each_drives_little,
    each_is_capped,
    sheltered_at_first,
    costs_by_column,
    few_on_the_road,
    fractional_mix,
    scaled_group,
    soft_reserve,
    sales,
    fixed_charge,
    fee_by_period,
    repairs,
    switching,
    flow_limit,
    pasted_back,
    pasted_with_other_numbers,
    capacity_by_scenario,
    cost_on_any_variable,
]


def random_edit(seed, scale=None):
    """Three kinds at once. The first goes by the seed, so that neighbouring seeds cover all.

    With a `scale`, every cost is multiplied by it and a big M is made huge. Neither moves the
    optimum, so the plain problem can be solved with tame numbers.
    """

    def edit(m):
        rng, m.extreme = np.random.default_rng(seed), scale is not None
        m.declares = seed % 3 != 1
        for kind in dict.fromkeys([KINDS[seed % len(KINDS)], *rng.choice(KINDS, 2)]):
            kind(m, np.random.default_rng([seed, KINDS.index(kind)]))
        if scale not in (None, 1):
            m.costs = {name: scale * cost for name, cost in m.costs.items()}

    return edit


def _price_fault(case, edit, rng):
    try:
        return wrong_price(case, solve(case, edit=edit, gap=1e-6, progress=False), edit, rng)
    except ValueError as error:
        if "Keep " not in str(error):  # a group that the prices need
            raise
        return None


def trial(seed):
    """The kind of outcome of one seed, and what is wrong with the answer, or None."""
    rng = np.random.default_rng([seed, len(KINDS)])
    case = random_case(seed)
    if seed % 5 == 4:
        case = with_uncertain_damage(case, seed)
    if seed % 7 == 3:
        case = with_closures(case, seed)
    if len(case.fleet) and rng.random() < 0.5:  # alike units are where pooling can go wrong
        alike = case.fleet.iloc[0][["kind", "capacity_kw", "travel_cost_per_period"]]
        case = case.replace(fleet=case.fleet.assign(**alike))
    scale = rng.choice([1, 1, 1, 1e-6, 1e-3, 1e3, 1e6, 1e9])
    options = {
        "method": str(rng.choice(["decomposed", "decomposed", "compact", "auto", "full"])),
        "solver": str(rng.choice(["SCIP", "HIGHS"])),
        "gap": rng.choice([1e-6, 1e-6, 1e-4, 0.02, 0.3]),
        "time_limit": 600 if rng.random() < 0.2 else None,  # brings in the unedited routes
        "start": solve(case.with_road_times(2), gap=0.1) if rng.random() < 0.1 else None,
    }
    try:
        true = scale * plain_optimum(case, random_edit(seed))
    except ValueError as error:
        if not any(text in str(error) for text in _FAIR_REFUSALS):
            raise
        return "refused", None
    found = fault(case, random_edit(seed, scale), true, scale=scale, **options)
    if not found and np.isfinite(true) and seed % 3 == 0:
        found = _price_fault(case, random_edit(seed), rng)
    return {np.inf: "no plan", -np.inf: "unbounded"}.get(true, "solved"), found


if __name__ == "__main__":
    outcomes = Counter()
    warnings.simplefilter("ignore")
    for number in range(*map(int, sys.argv[1:])):
        try:
            outcome, problem = trial(number)
        except Exception as error:
            outcome, problem = "crashed", repr(error)
        outcomes["wrong" if problem else outcome] += 1
        if problem:
            print(number, problem, flush=True)
    print(dict(outcomes))
