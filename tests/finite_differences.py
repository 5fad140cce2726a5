"""A shadow price, by solving again with a little more."""

import cvxpy as cp
import numpy as np

from mwtlib import evaluate, shadow_prices

STEPS = 1e-2, 3e-4  # the smaller is for a kink that lies within the larger


def with_more_power(edit, row, step):
    def offered(m):
        edit(m)
        shape = len(m.probabilities), m.case.periods
        most = np.broadcast_to(step * (np.arange(m.case.periods) == row.period - 1), shape)
        m.inject(row.microgrid, row.bus, kw=m.variable(shape, stage="second", bounds=[0, most]))

    return offered


def with_a_looser_limit(edit, name, number, step):
    def loosened(m):
        edit(m)
        rows = list(m.constraints[name])
        m.constraints[name] = [*rows[:number], rows[number].expr <= step, *rows[number + 1 :]]

    return loosened


def wrong_price(case, plan, edit, rng):
    """What is wrong with some of the plan's prices, or None."""
    prices, cost = shadow_prices(case, plan, edit=edit), evaluate(case, plan, edit=edit).objective

    def miss(what, price, changed):
        found = []
        for step in STEPS:
            found.append((cost - evaluate(case, plan, edit=changed(step)).objective) / step)
            if abs(found[-1] - price) <= 2e-3 * (1 + abs(price)) + 1e-10 * abs(cost) / step:
                return None
        return f"The price of {what} is {price}, but the saving is {found}."

    power = prices.power.dropna()
    if power.empty:
        return None
    rows = power.sample(2, weights=power.per_kw.clip(1e-2, 1), random_state=rng, replace=True)
    for row in rows.itertuples():
        if found := miss(row, row.per_kw, lambda step, row=row: with_more_power(edit, row, step)):
            return found

    kinds = {}

    def note_kinds(m):
        edit(m)
        kinds.update({name: list(map(type, rows)) for name, rows in m.constraints.items()})

    evaluate(case, plan, edit=note_kinds)
    limits = [
        (name, number)
        for name, arrays in prices.groups.items()
        for number, array in enumerate(arrays)
        if len(arrays) == len(kinds[name]) and kinds[name][number] is cp.constraints.Inequality
        if array.size and not np.isnan(array).any()
        if name not in ("connections", "parked_or_on_road", "hydrogen_balance")
    ]
    if not limits:
        return None
    name, number = limits[rng.integers(len(limits))]
    price = prices.groups[name][number].sum()
    return miss((name, number), price, lambda step: with_a_looser_limit(edit, name, number, step))
