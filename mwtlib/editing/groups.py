"""The groups and costs of one model: as they were built, and what an edit has made of them."""

from collections.abc import Container, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from mwtlib.editing import checks, equations_file, line_status
from mwtlib.editing.compiling import value_range
from mwtlib.editing.cost_axes import check_by_scenario
from mwtlib.editing.own_copies import LateChange
from mwtlib.editing.same_rows import find_groups, is_same_cost
from mwtlib.editing.slips import Named, located
from mwtlib.editing.variables import Variables
from mwtlib.model.data import Data, read_only
from mwtlib.model.problem import groups_of

BALANCES = ("real_balance", "reactive_balance")
POWERS = ("kw", "kvar")  # what each of those balances
LINE_GROUPS = ("line_limits", "voltages")
INJECTIONS = "injections"  # their name among the changes
STATUS_GROUP = "set_in_service"  # ties each line's λ to the expression that the edit gave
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
_TIED_BY = {
    "real_balance": ("flow_kw", "shed_kw"),
    "reactive_balance": ("flow_kvar", "shed_kvar"),
    "line_limits": ("flow_kw", "flow_kw"),
    "voltages": ("flow_kw", "volt"),
}
_NO_INJECTION = (
    "An injection cannot reach your own {!r}. Inject first, and then write that group, with "
    "m.decisions.injected_{} in it."
)
_NO_STATUS = (
    "A line's status cannot reach your own {!r}. Set it first, and then write that group from "
    "its function in equations.py."
)
_COSTS = ("travel", "outage")
_IN_THE_FILE = "rewritten in equations.py"


@dataclass
class Group:
    """What we know of one name in `Groups.constraints`. `finish` sets the last two."""

    built: list[cp.Constraint]  # what we put under the name, by equations.py as it is now
    printed: list[cp.Constraint] | None  # the paper's rows; None if it has no such group
    is_as_printed: bool = False  # the model has all the paper's rows, whoever wrote them
    own: tuple[cp.Constraint, ...] = ()  # the constraints under the name that say anything else


class Groups:
    """`constraints`, `costs` and `values` are the reader's to change. Then call `finish`."""

    def __init__(
        self, data: Data, held_statuses: Mapping[int, np.ndarray] = {}, *, is_open: bool = True
    ) -> None:
        """A line in `held_statuses` keeps that λ, though the edit makes it a decision.

        The solver writes the paper's rows for itself. So unless the model `is_open` to an edit, or
        equations.py has changed, the groups are left empty here.
        """
        self.data: Data = read_only(data)
        self.edit_name = ""
        equations, is_changed = equations_file.current(), equations_file.may_differ()
        self._equations = equations
        self._published = equations_file.published() if is_changed else equations
        self.x = equations.declare(self.data)
        self.variables = Variables(self.x, self._published.declare(self.data))
        self.injections: dict[int, dict[str, cp.Expression]] = {}  # by bus, then kw or kvar
        self.lines_set: set[int] = set()  # by `set_in_service`
        self.decided: dict[int, cp.Variable] = {}  # λ, by line
        self._held_statuses = held_statuses
        self._status_rules: dict[int, cp.Constraint] = {}  # by line
        self._outdated: set[str] = set()
        self._late_changes: dict[str, LateChange] = {}  # by group

        names = *self._published.FIRST_STAGE, *self._published.SECOND_STAGE
        built = groups_of(self.data, self.x) if is_open or is_changed else {n: [] for n in names}
        self.records = {name: self._record(name, built.get(name, [])) for name in (*built, *names)}
        self._built_costs = {name: self._cost(equations, name) for name in _COSTS}
        self.constraints: dict[str, Any] = Named("constraints", {n: list(built[n]) for n in built})
        self.costs: dict[str, Any] = Named("costs", self._built_costs)
        self.values: dict[str, Any] = Named("values", {})
        # Set by `finish`: each cost as a scalar, and what became of all that is not as published.
        self.expected_costs: dict[str, cp.Expression] = {}
        self.changes: dict[str, str] = {}

    # While the edit runs

    def inject(self, bus: int, kw: cp.Expression, kvar: cp.Expression) -> None:
        """Add (scenarios, periods) power at a bus."""
        self._mark_outdated(BALANCES)
        if old := self.injections.get(bus):
            kw, kvar = old["kw"] + kw, old["kvar"] + kvar
        self.injections[bus] = {"kw": kw, "kvar": kvar}
        buses = np.array(list(self.injections))
        for name, power, amount in zip(BALANCES, POWERS, (kw, kvar), strict=True):
            if name in self._late_changes or amount.variables() or np.any(amount.value):
                term = self._published.at_buses(self.data, self.injected(power), buses)
                vars(self.x)[f"injected_{power}"] = term
                self._late_changes[name] = LateChange(_NO_INJECTION.format(name, power), term)

    def injected(self, power: str) -> cp.Expression:
        """[s, t, bus of `injections`]"""
        shape = *self.x.shed_kw.shape[:2], 1
        by_bus = [cp.reshape(each[power], shape, order="F") for each in self.injections.values()]
        return cp.concatenate(by_bus, axis=2)

    def set_in_service(self, line: int, status: np.ndarray | cp.Expression) -> None:
        """Give a line's λ for each period, as data or as a decision."""
        self._mark_outdated(LINE_GROUPS)
        self._outdated.add(STATUS_GROUP)
        self.lines_set.add(line)
        self.decided.pop(line, None)
        self._status_rules.pop(line, None)
        in_service = self.data.lines.in_service.copy()
        if isinstance(status, np.ndarray):
            in_service[..., line] = status
        elif line in self._held_statuses:
            in_service[..., line] = self._held_statuses[line]
            self._status_rules[line] = status == self._held_statuses[line].astype(float)
        else:
            in_service[..., line] = True
            self.decided[line] = self.variables.new_status(line, self.data.periods)
            self._status_rules[line] = self.decided[line] == status
        # In place, since the edit may have taken `m.data` and `m.decisions` before.
        in_service.flags.writeable = False
        vars(self.data.lines)["in_service"] = in_service
        vars(self.x)["switched"] = switched = line_status.switched_lines(self.decided)
        for name in LINE_GROUPS:
            term = switched.status if switched else None
            self._late_changes[name] = LateChange(_NO_STATUS.format(name), term)

    def refresh(self) -> None:
        """Write again the groups that injections and line statuses have made out of date."""
        outdated, self._outdated = self._outdated, set()
        for name in sorted(outdated):
            if name == STATUS_GROUP:
                rows = list(self._status_rules.values())
                if name not in self.records and not rows:
                    continue
                self.constraints.setdefault(name, [])
                self.records.setdefault(name, Group([], None))
            else:
                rows = list(getattr(self._equations, name)(self.data, self.x))
            if self.is_intact(name):
                dict.update(self.constraints, {name: rows + self.added(name)})  # keeps its line
            self.records[name] = self._record(name, rows)

    def added(self, name: str) -> list[cp.Constraint]:
        """The constraints that an edit has put into a group."""
        built = set(self.records[name].built if name in self.records else ())
        return [row for row in self.written(name) if row not in built]

    def written(self, name: str) -> list[cp.Constraint]:
        return checks.as_constraints(name, self.constraints.get(name, []))

    def is_intact(self, name: str) -> bool:
        """Whether a group still holds the very constraints that we put there."""
        return name in self.constraints and set(self.records[name].built) <= {*self.written(name)}

    # Once it has run

    def finish(self, *, linear: bool = True) -> "Groups":
        """Check what the edit wrote, which must be linear or else convex, and see what changed."""
        self.refresh()
        self._check_groups(linear)
        self._tell_copies_apart()
        self._find_printed_rows()
        self._check_copies_are_current()
        self.expected_costs = {name: self._expected_cost(name, linear) for name in self.costs}
        for name, value in self.values.items() if linear else ():
            with self._located(self.values, name):
                checks.check_name(name)
                value = checks.as_expression(f"The value {name!r}", value)
                checks.check_kinds(f"The value {name!r}", value)
        with located(self.edit_name):
            self._limit_switched_lines()
        self.changes = self._changes()
        return self

    def is_as_printed(self, name: str) -> bool:
        return self.records[name].is_as_printed

    def printed(self, name: str) -> list[cp.Constraint]:
        """The paper's rows of a group, if the model has them, and else none."""
        return self.records[name].printed or [] if self.is_as_printed(name) else []

    def own_rows(self, without: Container[str] = ()) -> list[cp.Constraint]:
        """Those that say anything else than the paper's."""
        return [row for n, group in self.records.items() if n not in without for row in group.own]

    def own_variables(self) -> list[cp.Variable]:
        """Those that the edit has made."""
        powers = [power for powers in self.injections.values() for power in powers.values()]
        shown = [value for value in self.values.values() if isinstance(value, cp.Expression)]
        parts = [*self.own_rows(), *self.expected_costs.values(), *powers, *shown]
        return self.variables.own(parts)

    def own_first_stage(self) -> dict[str, cp.Variable]:
        return self.variables.first_stage(self.own_variables())

    def has_printed_cost(self, name: str) -> bool:
        return {f"cost {name}", f"{name}_cost"}.isdisjoint(self.changes)

    def located_name(self, name: str) -> str:
        """A group's name, with the line of the edit that set it."""
        line = getattr(self.constraints, "lines", {}).get(name)
        return f"{name!r} (line {line.lineno})" if line else repr(name)

    def injected_range(self, power: str) -> line_status.Range:
        """[t, i]: the least and the most that can be injected, by the variables' bounds."""
        least, most = np.zeros((2, *self.x.shed_kw.shape[1:]))
        if self.injections:
            low, high = value_range(self.injected(power))
            buses = list(self.injections)
            least[:, buses], most[:, buses] = low.min(axis=0), high.max(axis=0)
        return least, most

    def changed_flow_groups(self) -> list[str]:
        changed = [name for name in FLOW_GROUPS if not self.is_as_printed(name)]
        return changed if self.variables.are_as_printed else [*changed, "declare"]

    def _record(self, name: str, built: list[cp.Constraint]) -> Group:
        if name not in (*self._published.FIRST_STAGE, *self._published.SECOND_STAGE):
            return Group(built, None)
        if self._published is self._equations:
            return Group(built, built)
        return Group(built, getattr(self._published, name)(self.data, self.x))

    def _cost(self, equations: Any, name: str) -> cp.Expression:
        return getattr(equations, f"{name}_cost")(self.data, self.x)

    def _located(self, named: dict[str, Any], name: str) -> AbstractContextManager[None]:
        return located(self.edit_name, getattr(named, "lines", {}).get(name))

    def _mark_outdated(self, names: tuple[str, ...]) -> None:
        """We can write a group again if it still says what we wrote, in whatever words."""
        for name in names:
            if name in self.constraints and not self.is_intact(name):
                built = self.records[name].built
                found, same = find_groups({name: built}, self.written(name))
                if found:
                    others = [row for row in self.written(name) if row not in same]
                    self.constraints[name] = built + others
        self._outdated.update(names)

    def _check_copies_are_current(self) -> None:
        """A group's copy is known by its name, or else by the two variables that it ties."""
        for name, change in self._late_changes.items():
            if not self.is_as_printed(name):
                flow, other = (getattr(self.x, field).id for field in _TIED_BY[name])
                named = self.records[name].own
                wanted = {flow} if named else {flow, other}
                rows = named or self.own_rows()
                rows = [row for row in rows if wanted <= {v.id for v in row.variables()}]
                with self._located(self.constraints, name):
                    change.check(rows)

    def _check_groups(self, linear: bool) -> None:
        for name in self.constraints:
            with self._located(self.constraints, name):
                checks.check_name(name)
                printed = set((name in self.records and self.records[name].printed) or ())
                rows = [row for row in self.written(name) if row not in printed]
                checks.check_constraints(name, rows, linear=linear)
        for powers in self.injections.values():
            checks.check_numbers("An injection", powers.values() if linear else ())
        if self._status_rules and not self.is_intact(STATUS_GROUP):
            with self._located(self.constraints, STATUS_GROUP):
                raise ValueError(
                    f"The group {STATUS_GROUP!r} ties each line to the status that you gave it. "
                    "Leave it as it is, and give your own group another name."
                )

    def _tell_copies_apart(self) -> None:
        """`constraint.copy()` keeps its CVXPY id, by which compiled rows are known."""
        known = {row.id: row for record in self.records.values() for row in record.built}
        for name in self.constraints:
            rows = self.written(name)
            if any(known.setdefault(row.id, row) is not row for row in rows):
                self.constraints[name] = [
                    row if known.setdefault(row.id, row) is row else type(row)(*row.args)
                    for row in rows
                ]

    def _find_printed_rows(self) -> None:
        """Our own objects are sure to be the paper's rows. Any others are compared with them."""
        for name in self.constraints:
            self.records.setdefault(name, Group([], None))
        written = dict.fromkeys(row for name in self.constraints for row in self.written(name))
        printed = {n: r.printed for n, r in self.records.items() if r.printed is not None}
        missing = {name: rows for name, rows in printed.items() if not written.keys() >= set(rows)}
        same = {row for name, rows in printed.items() if name not in missing for row in rows}
        found, copies = find_groups(missing, [row for row in written if row not in same])
        for name, record in self.records.items():
            record.is_as_printed = name in found or (name in printed and name not in missing)
            record.own = tuple(r for r in self.written(name) if r not in same and r not in copies)

    def _expected_cost(self, name: str, linear: bool) -> cp.Expression:
        probability, cost = self.data.probability, self.costs[name]
        with self._located(self.costs, name):
            checks.check_name(name)
            is_built = cost is self._built_costs.get(name)
            cost = checks.checked_cost(name, cost, probability.shape, linear=linear)
            is_ambiguous = cost.shape == (self.data.periods,) and self.data.periods > 1
            if is_ambiguous and not is_built:
                check_by_scenario(name, cost, self._linking_rows(), self.variables.by_scenario())
        return cost @ probability if cost.shape else cost

    def _linking_rows(self) -> list[cp.Constraint]:
        """All that ties an edit's variables to each other and to the paper's."""
        rows = self.own_rows()
        for bus, injection in self.injections.items():
            rows.append(injection["kw"] + injection["kvar"] == self.x.shed_kw[:, :, bus])
        return rows

    def _limit_switched_lines(self) -> None:
        """What a line can carry depends on the whole edit, so it is worked out last."""
        if switched := self.x.switched:
            line_status.set_most_flows(
                self.data,
                switched,
                injected=[self.injected_range(power) for power in POWERS],
                changed_groups=self.changed_flow_groups(),
                rows=[*self.printed("line_limits"), *self.own_rows()],
                ratings_hold=self.is_as_printed("line_limits"),
            )

    def _changes(self) -> dict[str, str]:
        found = {} if self.variables.are_as_printed else {"declare": _IN_THE_FILE}
        for name, record in self.records.items():
            if record.printed is None:
                found |= {name: "added"} if name in self.constraints else {}
            elif name not in self.constraints:
                found[name] = "deleted"
            elif not record.is_as_printed:
                found[name] = _IN_THE_FILE if self.is_intact(name) else "replaced"
            elif record.own:
                found[name] = "extended"
        for name in self._built_costs | self.costs:
            if name not in self._built_costs:
                found[f"cost {name}"] = "added"
            elif name not in self.costs:
                found[f"cost {name}"] = "deleted"
            elif self._is_printed_cost(name):
                continue
            elif self.costs[name] is self._built_costs[name]:
                found[f"{name}_cost"] = _IN_THE_FILE
            else:
                found[f"cost {name}"] = "replaced"
        if self.injections:
            found[INJECTIONS] = "added"
        if self.lines_set:
            found.setdefault(STATUS_GROUP, "added")
        return found

    def _is_printed_cost(self, name: str) -> bool:
        if self.costs[name] is self._built_costs[name] and self._published is self._equations:
            return True
        printed = self._cost(self._published, name)
        expected = printed @ self.data.probability if printed.shape else printed
        return is_same_cost(self.expected_costs[name], expected)
