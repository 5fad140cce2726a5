"""The groups and costs of one model: as they were built, and what an edit has made of them."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.editing import line_status
from mwtlib.editing.checks import as_constraints, checked_constraints, checked_cost
from mwtlib.editing.compiling import value_range
from mwtlib.editing.cost_axes import check_by_scenario
from mwtlib.editing.equations_file import changed_equations, equations
from mwtlib.editing.line_status import Range, Switched
from mwtlib.model.data import Data
from mwtlib.model.equations import Decisions
from mwtlib.solving.memory import refuse_if_too_large

FIRST_STAGE_VARIABLES = ("parked", "connected", "on_road")
BALANCES = ("real_balance", "reactive_balance")
POWERS = ("kw", "kvar")  # what each of those balances
STATUS_GROUP = "set_in_service"  # ties each decided λ to the expression that the edit gave
LINE_GROUPS = ("line_limits", "voltages")
# With these as printed, what a line can carry follows from the loads and the sources.
FLOW_GROUPS = (
    *BALANCES,
    "shedding",
    "substation_limits",
    "power_factor",
    "hydrogen_modes",
    "unit_capacity",
    "connections",
    "parking_room",
)


class Groups:
    """`constraints`, `costs` and `values` are the reader's to change.

    `of_equations` holds what each function of equations.py gave. `built` is what we put into each
    group: the same, and the rows for any switched lines.
    """

    def __init__(self, data: Data) -> None:
        refuse_if_too_large(data, open_model=True)
        self.data, self.equations = data, equations()
        self.rewritten = changed_equations()
        self.x: Decisions = self.equations.declare(data)
        self.injections: dict[int, dict[str, cp.Expression]] = {}  # by bus, then kw or kvar
        self.lines_set: set[int] = set()  # by `set_in_service`
        self.decided: dict[int, tuple[cp.Variable, cp.Constraint]] = {}  # by line: λ, and its rule
        self.switched: Switched | None = None
        self.stages: dict[int, str] = {}  # of the variables whose stage was declared, by id
        self._outdated: set[str] = set()
        self._built_flow_limits = np.zeros(0)

        names = self.equations.FIRST_STAGE + self.equations.SECOND_STAGE
        self.of_equations = {name: self.equation_rows(name, data, self.x) for name in names}
        self.built = {name: list(rows) for name, rows in self.of_equations.items()}
        self.constraints: dict[str, Any] = {name: list(rows) for name, rows in self.built.items()}
        self.costs: dict[str, Any] = {
            "travel": self.equations.travel_cost(data, self.x),
            "outage": self.equations.outage_cost(data, self.x),
        }
        self._built_costs = dict(self.costs)
        self.values: dict[str, Any] = {}

    def equation_rows(self, name: str, data: Data, x: Decisions) -> list[cp.Constraint]:
        """A group of equations.py. A line whose λ is a decision is left to line_status.py."""
        if self.decided and name in LINE_GROUPS:
            in_service = data.lines.in_service.copy()
            # Ask the least of such a line: its rating as if it were in, and no voltage drop.
            in_service[:, list(self.decided)] = {"line_limits": True, "voltages": False}[name]
            data = replace(data, lines=replace(data.lines, in_service=in_service))
        return list(getattr(self.equations, name)(data, x))

    def inject(self, bus: int, kw: cp.Expression, kvar: cp.Expression) -> None:
        """Add (scenarios, periods) power at a bus."""
        if own := self._replaced(BALANCES):
            raise ValueError(f"An injection cannot reach your own {own!r}. Inject first.")
        if old := self.injections.get(bus):
            kw, kvar = old["kw"] + kw, old["kvar"] + kvar
        self.injections[bus] = {"kw": kw, "kvar": kvar}
        self._outdated.update(BALANCES)

    def set_in_service(self, line: int, status: np.ndarray | cp.Expression) -> None:
        """Give a line's λ for each period, as data or as a decision."""
        if own := self._replaced(LINE_GROUPS):
            raise ValueError(f"A line's status cannot reach your own {own!r}. Set it first.")
        if not isinstance(status, np.ndarray) and (
            own := min(self.rewritten & {*LINE_GROUPS}, default=None)
        ):
            raise ValueError(
                f"A status can be a decision only under the published eqs. (22)-(26), but {own!r} "
                "is changed in equations.py. Undo that, or change it in model/line_status.py too "
                "and copy equations.py over solving/published_equations.txt."
            )
        self.lines_set.add(line)
        self.decided.pop(line, None)
        if isinstance(status, np.ndarray):
            in_service = self.data.lines.in_service.copy()
            in_service[:, line] = status
            self.data = replace(self.data, lines=replace(self.data.lines, in_service=in_service))
        else:
            whole = cp.Variable(status.shape, integer=True, bounds=[0, 1], name=f"in_service{line}")
            self.stages[whole.id] = "first"
            self.decided[line] = whole, whole == status
        self._outdated.update(LINE_GROUPS)

    def refresh(self, *, finished: bool = False) -> None:
        """Write again the groups that injections and line statuses have made out of date."""
        if finished:
            self._tell_copies_apart()
        outdated, self._outdated = self._outdated, set()
        if outdated & set(BALANCES):
            buses = np.array(list(self.injections))
            self.x.injected_kw, self.x.injected_kvar = (
                self.equations.at_buses(self.data, self.injected(power), buses) for power in POWERS
            )
        for name in outdated:
            self.of_equations[name] = self.equation_rows(name, self.data, self.x)
            self._rebuild(name, self.of_equations[name])
        # What a line can carry depends on the whole edit, so it is worked out again at the end.
        if outdated or (finished and self.decided):
            self._switch_lines(finished=finished)

    def injected(self, power: str) -> cp.Expression:
        """[s, t, bus of `injections`]"""
        by_bus = [injection[power][:, :, None] for injection in self.injections.values()]
        return cp.concatenate(by_bus, axis=2)

    def injected_range(self, power: str) -> Range:
        """[t, i]: the least and the most that can be injected, by the variables' bounds."""
        least, most = np.zeros((2, *self.data.buses.demand_kw.shape))
        if self.injections:
            low, high = value_range(self.injected(power))
            buses = list(self.injections)
            least[:, buses], most[:, buses] = low.min(axis=0), high.max(axis=0)
        return least, most

    def checked_groups(self, *, linear: bool = True) -> dict[str, list[cp.Constraint]]:
        """Each group as a list. What an edit wrote must be linear, or else at least convex."""
        for name in self.constraints:
            own = self.constraints[name] if name in self.rewritten else self.added(name)
            checked_constraints(name, own, linear=linear)
        return {name: as_constraints(name, rows) for name, rows in self.constraints.items()}

    def expected_costs(self, *, linear: bool = True) -> dict[str, cp.Expression]:
        """Each cost as a scalar."""
        probability, expected = self.data.probability, {}
        for name, cost in self.costs.items():
            cost = checked_cost(name, cost, probability.shape, linear=linear)
            is_ambiguous = cost.shape == (self.data.periods,) and self.data.periods > 1
            if is_ambiguous and self.costs[name] is not self._built_costs.get(name):
                check_by_scenario(name, cost, self._own_rows(), self._by_scenario())
            expected[name] = cost @ probability if cost.shape else cost
        return expected

    def added(self, name: str) -> list[cp.Constraint]:
        """The constraints that an edit has put into a group."""
        built = set(self.built.get(name, ()))
        rows = as_constraints(name, self.constraints.get(name, []))
        return [row for row in rows if row not in built]

    def is_intact(self, name: str) -> bool:
        """Whether a group still holds every constraint that it was built with."""
        if name not in self.constraints or name not in self.built:
            return False
        return set(self.built[name]) <= set(as_constraints(name, self.constraints[name]))

    def is_as_printed(self, name: str) -> bool:
        """Whether a group is intact, and its function in equations.py is the published one."""
        return self.is_intact(name) and name not in self.rewritten

    def changes(self) -> dict[str, str]:
        """What became of each group and cost that is not as it was published."""
        found = dict.fromkeys(sorted(self.rewritten), "rewritten in equations.py")
        for name in self.of_equations | self.constraints:
            if name not in self.of_equations:
                found[name] = "added"
            elif name not in self.constraints:
                found[name] = "deleted"
            elif not self.is_intact(name):
                found[name] = "replaced"
            elif self.added(name):
                found[name] = "extended"
        for name in self._built_costs | self.costs:
            if name not in self._built_costs:
                found[f"cost {name}"] = "added"
            elif name not in self.costs:
                found[f"cost {name}"] = "deleted"
            elif self.costs[name] is not self._built_costs[name]:
                found[f"cost {name}"] = "replaced"
        if self.injections:
            found["injections"] = "added"
        if self.lines_set:
            found.setdefault(STATUS_GROUP, "added")
        return found

    def _replaced(self, names: tuple[str, ...]) -> str | None:
        """The first of these groups that the edit has rewritten, or moved under another name."""
        in_use = {
            row for name, rows in self.constraints.items() for row in as_constraints(name, rows)
        }
        for name in self.built.keys() & names:
            is_gone = name not in self.constraints and in_use.isdisjoint(self.built[name])
            if not (is_gone or self.is_intact(name)):
                return name
        return None

    def _tell_copies_apart(self) -> None:
        """`constraint.copy()` keeps its CVXPY id, by which compiled rows are known."""
        known = {row.id: row for rows in self.built.values() for row in rows}
        for name, group in self.constraints.items():
            rows = as_constraints(name, group)
            if any(known.setdefault(row.id, row) is not row for row in rows):
                self.constraints[name] = [
                    row if known.setdefault(row.id, row) is row else type(row)(*row.args)
                    for row in rows
                ]

    def _rebuild(self, name: str, rows: list[cp.Constraint]) -> None:
        """Put new rows in place of those that we wrote, unless the edit has taken those out."""
        if name not in self.built or self.is_intact(name):
            self.constraints[name] = rows + self.added(name)
            self.built[name] = rows

    def _switch_lines(self, *, finished: bool) -> None:
        if not self.decided:
            if self.switched:  # each such line has since been given a status as data
                self._rebuild(STATUS_GROUP, [])
                self.switched = None
            return
        is_taken = STATUS_GROUP in self.constraints or STATUS_GROUP in self.built
        if is_taken and not self.is_intact(STATUS_GROUP):
            raise ValueError(
                f"The group {STATUS_GROUP!r} ties each line to the status that you gave it. "
                "Leave it as it is, and give your own group another name."
            )
        lines, limits = np.array(list(self.decided)), self._flow_limits()
        if finished:
            self._check_flow_limits(lines, limits)
        if self.is_intact("line_limits"):
            self._built_flow_limits = limits

        status = cp.vstack([whole for whole, _ in self.decided.values()]).T
        # A limit may be unknown until the edit ends. Then `_check_flow_limits` refuses it.
        most_kw, most_kvar = (tuple(pair) for pair in np.nan_to_num(limits, posinf=0))
        self.switched = switched = Switched(lines, status, most_kw, most_kvar)
        flows = line_status.switched_limits(switched, self.x)
        voltages = line_status.switched_voltages(self.data, switched, self.x)
        self._rebuild("line_limits", self.of_equations["line_limits"] + flows)
        self._rebuild("voltages", self.of_equations["voltages"] + voltages)
        self._rebuild(STATUS_GROUP, [rule for _, rule in self.decided.values()])

    def _changed_flow_groups(self) -> list[str]:
        changed = [name for name in FLOW_GROUPS if not self.is_as_printed(name)]
        return changed + sorted(self.rewritten & {"declare"})  # it holds the variables' bounds

    def _flow_limits(self) -> np.ndarray:
        """[kw or kvar, direction, t, n]: the most that each decided line can carry, or inf."""
        data, lines, limits = self.data, np.array(list(self.decided)), []
        ratings = data.lines.max_kw, data.lines.max_kvar
        supplies = line_status.net_supply_ranges(data)
        for power, rating, (low, high) in zip(POWERS, ratings, supplies, strict=True):
            least_injected, most_injected = self.injected_range(power)
            net_supply = low + least_injected, high + most_injected
            if self._changed_flow_groups():  # only the rating is then sure
                net_supply = np.full(low.shape, -np.inf), np.full(low.shape, np.inf)
            limits.append(line_status.most_flow(data, lines, net_supply, rating))
        return np.array(limits)

    def _check_flow_limits(self, lines: np.ndarray, limits: np.ndarray) -> None:
        is_own = self._replaced(("line_limits",)) is not None
        is_unlimited = np.isinf(limits).any(axis=(0, 1, 2))
        if is_unlimited.any() and (is_own or self.is_intact("line_limits")):
            raise ValueError(
                _no_limit(self.data, lines[is_unlimited][0], self._changed_flow_groups())
            )
        if is_own and not np.array_equal(limits, self._built_flow_limits):
            raise ValueError(
                "The most that a switched line can carry has changed since you replaced "
                "'line_limits'. Replace that group last."
            )

    def _own_rows(self) -> list[cp.Constraint]:
        """All that ties an edit's variables to each other and to the paper's."""
        rows = [row for name in self.constraints for row in self.added(name)]
        for bus, injection in self.injections.items():
            rows.append(injection["kw"] + injection["kvar"] == self.x.shed_kw[:, :, bus])
        return rows

    def _by_scenario(self) -> list[int]:
        """The ids of the variables whose first axis is known to be the scenario."""
        declared = [number for number, stage in self.stages.items() if stage == "second"]
        return [variable.id for variable in second_stage_variables(self.x).values()] + declared


def second_stage_variables(x: Decisions) -> dict[str, cp.Variable]:
    """By name, those that have the axes s and t, and at least one more."""
    return {
        name: variable
        for name, variable in vars(x).items()
        if isinstance(variable, cp.Variable)
        and name not in FIRST_STAGE_VARIABLES
        and variable.shape[:2] == x.shed_kw.shape[:2]
        and variable.ndim > 2
    }


def _no_limit(data: Data, line: int, changed: list[str]) -> str:
    row = data.case.lines.iloc[line]
    cause = "the injections on both sides of it have no bounds"
    mend = "give their variables bounds=[low, high]"
    if changed:
        cause, mend = f"{changed[0]!r} was changed", "leave that as it is"
    return (
        f"To switch the line {row.from_bus}-{row.to_bus} of {row.microgrid}, the model must know "
        f"the most that it can carry, but {cause}. Give the line max_kw and max_kvar, or {mend}."
    )
