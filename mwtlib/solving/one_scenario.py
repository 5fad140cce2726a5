"""The groups and costs of a model as one program, with each unit apart. Its optimum is the answer.

If the scenarios differ only in their wind, the paper's groups say the same in each. So CVXPY
compiles them for one scenario, with the wind as a variable, and `twostage` repeats them. What an
edit wrote is compiled as it stands: the paper's variables in it become aliases of the repeated
ones. If the scenarios differ in more, the one that we compile holds them all.
"""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from mwtlib.editing.checks import as_expression
from mwtlib.editing.compiling import compile_rows, with_rows_as_bounds
from mwtlib.editing.equations_file import published
from mwtlib.editing.groups import BALANCES, POWERS, Groups
from mwtlib.editing.variables import FIRST_STAGE_VARIABLES, second_stage_variables
from mwtlib.model.data import Data
from mwtlib.model.equations import Decisions
from mwtlib.twostage import Aliases, Bounds, Scenarios, Solution


class OneScenario:
    """`x` has the paper's variables as they were compiled, and `printed` its groups."""

    def __init__(
        self,
        groups: Groups,
        names: list[str],
        edited: list[cp.Constraint],
        implied: Callable[[Data, Decisions], list[cp.Constraint]] = lambda *_: [],
        *,
        repeat: bool = True,
    ) -> None:
        """The costs, the paper's rows of the groups `names`, an edit's, and any that they imply."""
        self.groups, data, x = groups, groups.data, groups.x
        repeat = repeat and data.only_wind_differs and groups.variables.are_as_printed
        wind = cp.Variable(data.wind_kw[:1].shape)
        if repeat:
            data = _with_one_scenario(data, wind)
            routes = {name: getattr(x, name) for name in FIRST_STAGE_VARIABLES}
            x = replace(published().declare(data), **routes, switched=x.switched)
        own = second_stage_variables(x)
        # Each of the model's own variables, and the one that was compiled in its place.
        self._pairs = [(getattr(groups.x, name), variable) for name, variable in own.items()]
        self.injected: dict[str, cp.Variable] = {}  # by balance: [s, t, bus of the injections]
        self.injection_rows: dict[str, cp.Constraint] = {}
        for name, power in zip(BALANCES, POWERS, strict=True):
            if groups.injections and name in names:
                x = replace(x, **{f"injected_{power}": self._inject(name, power, data, repeat)})
        self.data, self.x = data, x
        self.printed = {name: getattr(published(), name)(data, x) for name in names}

        costs = dict(groups.expected_costs)
        if groups.has_printed_cost("outage"):
            costs["outage"] = data.probability @ published().outage_cost(data, x)
        repeated = [variable for _, variable in self._pairs] + ([wind] if repeat else [])
        rows = [row for group in self.printed.values() for row in group]
        implied_rows = implied(data, x)
        compiled = compile_rows(
            [*rows, *edited, *implied_rows, *self.injection_rows.values()],
            sum(costs.values()),
            [*repeated, *self._variables_to_read()],
        )
        # A limit with one term becomes a bound. A rating stays a row, so that it can be lazy.
        program, is_printed = compiled.program, compiled.row_mask(rows)
        is_limit = is_printed & np.isinf(program.row_lower) & (program.terms == 1)
        is_rating = compiled.row_mask(self.printed.get("line_limits", []))
        is_rating &= program.row_upper != 0
        self.compiled = compiled = with_rows_as_bounds(compiled, is_limit & ~is_rating)
        self.edited_rows = ~compiled.row_mask([*rows, *implied_rows]) & compiled.program.has_side

        columns = np.flatnonzero(compiled.column_mask(repeated))
        self.scenarios = Scenarios(np.ones(1), columns, aliases := self._aliases())
        if repeat and (data.units.is_wind.any() or len(aliases.columns)):  # or else all are alike
            kw = groups.data.wind_kw.reshape(len(groups.data.probability), -1).T
            by_scenario = Bounds(compiled.columns(wind).ravel(), kw, kw)
            self.scenarios = Scenarios(groups.data.probability, columns, aliases, (by_scenario,))

    def aliases_of(self, variable: cp.Variable) -> np.ndarray:
        """The columns of one of the model's own variables, if it has any besides those of `x`."""
        is_compiled = any(variable is its_one for _, its_one in self._pairs)
        none = np.zeros((0, *variable.shape[1:]), int)
        return none if is_compiled else self.compiled.column_numbers.get(variable.id, none)

    def assign(self, solution: Solution, unrepeated: np.ndarray) -> None:
        """Give each of the model's variables its value."""
        self.compiled.assign(unrepeated[: len(self.compiled.program.cost)])
        for variable, its_one in self._pairs:
            values = solution[self.compiled.columns(its_one)]
            by_scenario = np.concatenate(np.moveaxis(values, -1, 0))
            variable.save_value(np.broadcast_to(by_scenario, variable.shape))

    def _inject(self, balance: str, power: str, data: Data, repeat: bool) -> cp.Expression | float:
        """A variable in the balance, and a row that ties it to what the edit injects."""
        groups, buses = self.groups, list(self.groups.injections)
        least, most = (limit[:, buses] for limit in groups.injected_range(power))
        if not (least.any() or most.any()):
            return 0.0
        # The bounds leave room for nothing, so that a conflict shows in the row.
        shape, wanted = (len(data.probability), *least.shape), groups.injected(power)
        bounds = [np.broadcast_to(limit, shape) for limit in (least.clip(max=0), most.clip(min=0))]
        injected = cp.Variable(shape, bounds=bounds, name=f"injected_{power}")
        self.injected[balance] = injected
        self._pairs.append((cp.Variable(wanted.shape) if repeat else injected, injected))
        self.injection_rows[balance] = self._pairs[-1][0] == wanted
        return published().at_buses(data, injected, np.array(buses))

    def _variables_to_read(self) -> list[cp.Variable]:
        """Those that need a value, even if no row holds them."""
        groups = self.groups
        shown = [as_expression(name, value) for name, value in groups.values.items()]
        shown += [power for powers in groups.injections.values() for power in powers.values()]
        papers = {variable.id for variable, _ in self._pairs}
        own = [v for value in shown for v in value.variables() if v.id not in papers]
        routes = [getattr(groups.x, name) for name in FIRST_STAGE_VARIABLES]
        return [*routes, *groups.decided.values(), *own]

    def _aliases(self) -> Aliases:
        found = [np.zeros((3, 0), np.int32)]
        for variable, its_one in self._pairs:
            if len(columns := self.aliases_of(variable)):
                scenario = np.arange(len(columns)).reshape(-1, *[1] * (columns.ndim - 1))
                triple = np.broadcast_arrays(columns, self.compiled.columns(its_one), scenario)
                found.append(np.reshape(triple, (3, -1)))
        return Aliases(*np.hstack(found))


def _with_one_scenario(data: Data, wind: cp.Variable) -> Data:
    buses, lines = data.buses, data.lines
    load = {name: getattr(buses, name)[:1] for name in ("demand_kw", "demand_kvar", "shed_cost")}
    return replace(
        data,
        probability=np.ones(1),
        wind_kw=wind,  # type: ignore[arg-type]
        buses=replace(buses, **load),
        lines=replace(lines, in_service=lines.in_service[:1]),
    )
