"""The `compact` method: the master and every scenario's islands in one MILP."""

from dataclasses import replace

import numpy as np

from mwtlib.model.backend import solve_program
from mwtlib.model.data import Data
from mwtlib.model.grid import summing
from mwtlib.model.lp import Builder, Program
from mwtlib.model.master import Master
from mwtlib.model.options import Options
from mwtlib.model.recourse import Role
from mwtlib.model.rules import rules_on_flows


def extensive_form(data: Data, master: Master) -> Program:
    """A copy of each piece for each scenario that it depends on, fed by the steps."""
    lp = Builder()
    lp.include(master.program)
    for windy, weights in (False, np.ones(1)), (True, data.probability):
        part = master.recourse.select(master.recourse.windy == windy)
        copies = part.in_scenarios(data.wind_kw[: len(weights)])
        cost = np.outer(weights, part.program.cost).ravel()
        columns = lp.include(replace(copies, cost=cost)).reshape(len(weights), len(part.role))

        # Eqs. (34)-(35): an outlet supplies no more than its steps allow.
        is_outlet = part.role == Role.OUTLET
        limit = lp.at_most(np.zeros((len(weights), is_outlet.sum())))
        lp.add(limit, columns[:, is_outlet])
        step, outlet = summing(master.step_outlet, master.outlets)[
            :, part.item[is_outlet]
        ].nonzero()
        lp.add(limit[:, outlet], master.steps[step], -master.step_kw[: len(weights), step])
    return lp.build()


def solve_compact(data: Data, master: Master, options: Options) -> tuple[np.ndarray, float]:
    """The best values found for the master's columns, and a lower bound."""
    search = options.search(options.inner_gap, lean=not master.recourse.program.integer.any())
    rules = rules_on_flows(data, master.routing, options.rules)
    return solve_program(extensive_form(data, master), search, rules)
