"""The model that a reader can change: named groups of CVXPY constraints, and named costs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from mwtlib.case import Case
from mwtlib.model.checks import checked_constraints, checked_cost, line_quoted, over_scenarios
from mwtlib.model.data import Data, from_case
from mwtlib.model.flows import Steps, supply_steps, travel_flows
from mwtlib.model.published import changed_equations, equations
from mwtlib.model.schedules import check_size
from mwtlib.model.solver.program import summing
from mwtlib.validation.lookup import matching

Id = str | int | list | None
_BALANCES = ("real_balance", "reactive_balance")


class Model:
    """What `solve(case, edit=f)` hands to `f`, to change in place.

    constraints  named lists of CVXPY constraints: add, replace or delete them
    costs        named costs in dollars: a scalar is paid once, and a (scenarios,) vector is
                 weighted by `probabilities`
    values       named expressions, whose values come back in `plan.values`
    x            the paper's variables, in the shapes of `equations.Decisions`

    Each method that gives an expression adds up over the arguments that are left out, and takes
    an id or a list of them. Index 0 is period 1.
    """

    def __init__(self, data: Data, *, literal: bool = False) -> None:
        check_size(data, open_model=True)
        self.data, self.case, self.probabilities = data, data.case, data.probability
        self._equations = paper = equations()
        self.x = x = paper.declare(data)
        self.named_units: set[int] = set()
        self.injections: dict[int, tuple[cp.Expression, cp.Expression]] = {}  # by bus
        self.moves: cp.Variable | None = None
        self.constraints: dict[str, Any] = {}
        for name in paper.FIRST_STAGE + paper.SECOND_STAGE:
            if name == "travel_times" and not literal:
                self.moves, self.constraints[name] = travel_flows(data, x.parked)
            else:
                self.constraints[name] = getattr(paper, name)(data, x)
        self.costs = {"travel": paper.travel_cost(data, x), "outage": paper.outage_cost(data, x)}
        self.values: dict[str, cp.Expression] = {}

        self._rewritten = changed_equations()
        self._built = {name: list(group) for name, group in self.constraints.items()}
        self._built_costs = dict(self.costs)

    def parked(self, node: Id = None, *, kind: Id = None, unit: Id = None) -> cp.Expression:
        """(periods,): α, the number of units parked at a stop."""
        stops = matching("stops", pd.DataFrame({"node": self.data.stops.names}), node=node)
        return self.x.parked @ np.kron(self._classes(kind, unit), stops)

    def connected(
        self, microgrid: Id = None, bus: Id = None, *, kind: Id = None, unit: Id = None
    ) -> cp.Expression:
        """(periods,): β, the number of units connected at a site."""
        sites = self.case.where("sites", microgrid=microgrid, bus=bus)
        return self.x.connected @ np.kron(self._classes(kind, unit), sites)

    def output_kw(
        self, microgrid: Id = None, bus: Id = None, *, kind: Id = None, unit: Id = None
    ) -> cp.Expression:
        """(scenarios, periods): ψ, the units' output at a site."""
        sites = self.case.where("sites", microgrid=microgrid, bus=bus)
        return self._total(self.x.output, np.kron(self._classes(kind, unit), sites))

    def shed_kw(self, microgrid: Id = None, bus: Id = None) -> cp.Expression:
        """(scenarios, periods): the load that is not served."""
        return self._total(self.x.shed_kw, self.case.where("buses", microgrid=microgrid, bus=bus))

    def level_kg(self, name: Id = None) -> cp.Expression:
        """(scenarios, periods): E, the hydrogen that is left after each period."""
        stores = self.case.where("hydrogen", name=name).to_numpy()
        return self._total(self.x.gained, stores) + self.data.stores.initial_kg[stores].sum()

    def voltage_squared(self, microgrid: Id, bus: Id) -> cp.Expression:
        """(scenarios, periods): v, in p.u.²."""
        at_bus = np.arange(len(self.data.buses.microgrid)) == self._bus(microgrid, bus)
        return 1 + self._total(self.x.volt, at_bus / self.data.buses.volt_scale)

    def inject(self, microgrid: Id, bus: Id, kw: Any = 0, kvar: Any = 0) -> None:
        """Add to a bus's balances what broadcasts to (scenarios, periods). Negative is a load."""
        at, shape = self._bus(microgrid, bus), (len(self.probabilities), self.data.periods)
        place = f"The injection at bus {bus} of {microgrid}"
        new = [over_scenarios(place, value, shape) for value in (kw, kvar)]
        standing = [name for name in _BALANCES if self.has(name)]
        if replaced := set(_BALANCES) & set(self.constraints) - set(standing):
            raise ValueError(f"{place} cannot reach your own {min(replaced)!r}. Inject first.")
        old = self.injections.get(at, (0, 0))
        self.injections[at] = old[0] + new[0], old[1] + new[1]
        at_buses = summing(np.array(list(self.injections)), len(self.data.buses.microgrid))
        self.x.injected_kw, self.x.injected_kvar = (
            cp.vstack([cp.vec(value, order="C") for value in values]).T @ at_buses
            for values in zip(*self.injections.values(), strict=True)
        )
        for name in standing:
            added = [c for c in self.constraints[name] if not self.is_built(name, c)]
            self._built[name] = getattr(self._equations, name)(self.data, self.x)
            self.constraints[name] = self._built[name] + added

    def problem(self) -> cp.Problem:
        """The model as it stands. At the paper's size it is too large for `problem.solve()`."""
        groups, _ = self.tightened()
        rows = [row for group in groups.values() for row in group if row.size]
        return cp.Problem(cp.Minimize(sum(self.expected_costs().values())), rows)

    def expected_costs(self) -> dict[str, cp.Expression]:
        """Each cost as a scalar."""
        return {n: checked_cost(n, cost, self.probabilities) for n, cost in self.costs.items()}

    def tightened(self) -> tuple[dict[str, list[cp.Constraint]], Steps | None]:
        """The groups, checked. While the paper's groups stand, tighter rows say the same."""
        groups = {name: checked_constraints(name, rows) for name, rows in self.constraints.items()}
        data, x = self.data, self.x
        if self.moves is None:
            return groups, None
        if self.stands("hydrogen_modes"):
            for power, most in (x.p2h, data.stores.p2h_kw), (x.h2p, data.stores.h2p_kw):
                groups["hydrogen_modes"].append(power <= np.broadcast_to(most, power.shape))
        if not (self.stands("unit_capacity") and x.output.size):
            return groups, None
        if not self.stands("parking_room"):
            data = replace(data, stops=replace(data.stops, max_units=data.stops.max_units + np.inf))
        steps = supply_steps(data, x.connected, x.output, windy=self.stands("wind_limit"))
        kept = [row for row in groups["unit_capacity"] if not self.is_built("unit_capacity", row)]
        return groups | {"unit_capacity": steps.constraints + kept}, steps

    def check_kept(self, returned: object) -> None:
        """An edit that only returns its constraints would change nothing."""
        groups = *self.constraints.items(), *self._built.items()
        known = {id(row) for name, rows in groups for row in checked_constraints(name, rows)}
        for row in returned if isinstance(returned, list | tuple) else [returned]:
            if isinstance(row, cp.Constraint) and id(row) not in known:
                raise ValueError(
                    "An edit changes the model in place, so the constraints that it returns would "
                    'be ignored. Write m.constraints["name"] = [...].'
                )

    def is_built(self, name: str, row: cp.Constraint) -> bool:
        return any(row is built for built in self._built.get(name, ()))

    def has(self, name: str) -> bool:
        """Whether a group still holds every constraint that it was built with."""
        rows = checked_constraints(name, self.constraints.get(name, []))
        kept = sum(self.is_built(name, row) for row in {id(row): row for row in rows}.values())
        return name in self.constraints and kept == len(self._built.get(name, [None]))

    def stands(self, name: str) -> bool:
        """Whether a group of the paper holds, as it was published."""
        return self.has(name) and name not in self._rewritten

    def changes(self) -> dict[str, str]:
        """What became of each group and cost that is not as it was published."""
        found = {}
        for name in self._built | self.constraints:
            if name not in self._built or name not in self.constraints:
                found[name] = "added" if name in self.constraints else "deleted"
            elif not self.has(name):
                found[name] = "replaced"
            elif len(checked_constraints(name, self.constraints[name])) > len(self._built[name]):
                found[name] = "extended"
        for name in self._built_costs | self.costs:
            if self.costs.get(name) is not self._built_costs.get(name):
                verb = "replaced" if name in self._built_costs else "added"
                found[f"cost {name}"] = verb if name in self.costs else "deleted"
        return dict.fromkeys(sorted(self._rewritten), "rewritten in equations.py") | found

    def __repr__(self) -> str:
        groups, costs = ", ".join(self.constraints), ", ".join(self.costs)
        return f"Model of {self.case.name}\n  constraints: {groups}\n  costs: {costs}"

    def _classes(self, kind: Id, unit: Id) -> np.ndarray:
        units = self.case.where("fleet", kind=kind, unit=unit).to_numpy()
        if unit is not None:
            self.named_units.update(np.flatnonzero(units).tolist())
        return 1.0 * units[self.data.leaders]

    def _bus(self, microgrid: Id, bus: Id) -> int:
        found = np.flatnonzero(self.case.where("buses", microgrid=microgrid, bus=bus))
        if len(found) != 1:
            raise ValueError(f"Name one bus of one microgrid, not {bus!r} of {microgrid!r}.")
        return int(found[0])

    def _total(self, variable: cp.Variable, weights: Any) -> cp.Expression:
        shape = len(self.probabilities), self.data.periods
        if not variable.size:
            return cp.Constant(np.zeros(shape))
        total = variable @ sparse.csr_array(np.asarray(weights, float)[:, None])
        return cp.reshape(total, shape, order="C")


def build_model(case: Case) -> Model:
    """The model of a case, to look at or to change. Here each unit is a class of its own."""
    data = from_case(case)
    literal = "travel_times" in changed_equations()
    return Model(data.with_classes(range(len(data.units.depot))), literal=literal)


def edited_model(data: Data, edit: Callable[[Model], object], *, literal: bool) -> Model:
    """Pool the units that the edit treats alike. To find those, it may be called more than once."""
    everyone = range(len(data.units.depot))
    data = data.with_classes(everyone if literal else ())
    while True:
        model = Model(data, literal=literal)
        with line_quoted(len(data.probability), data.periods):
            edit(model)
        if not literal and not all(
            map(model.stands, ("travel_times", "parked_or_on_road", "connections"))
        ):
            return edited_model(data, edit, literal=True)
        # Only the steps keep each turbine of a class within ξ.
        one_by_one = data.case.wind_limit == "turbine" and not model.stands("unit_capacity")
        alone = {units[0] for units in data.classes if len(units) == 1}
        apart = set(everyone) if one_by_one else model.named_units
        if apart <= alone:
            return model
        data = data.with_classes(apart | alone)
