"""What the benchmark solves. `python -m tests.workloads NAME` solves one, and prints what it took.

It uses only public names, so that it also runs on another release.
"""

import json
import os
import sys
from functools import partial

import numpy as np

import mwtlib
from tests.reference import DATA, reference_case
from tests.reference_edits import EDITS, reference_edit, with_trucks
from tests.scaled import longer, repeated, with_a_closed_highway, with_more_storms

two = partial(mwtlib.load_case, "case-2")
storms = partial(mwtlib.load_case, DATA / "scenarios" / "paper-size")


def table_2():
    """Ten random storms, each with and without turbines."""
    system, cases = mwtlib.load_case("case-1"), []
    for number in range(1, 11):
        rng = np.random.default_rng([0, number])
        lines = system.lines.groupby("microgrid").sample(rng.choice([3, 5, 8]), random_state=rng)
        ends = lines[["microgrid", "from_bus", "to_bus"]]
        case = system.replace(damage=ends.assign(back_in=rng.integers(18, 25, len(ends))))
        cases += [case, case.with_fleet(0)]
    return cases


def unlike(count):
    return two().with_fleet(count, capacity_kw=range(30, 30 + count))


def proportional(name):
    return reference_case(name).replace(reactive_shedding="proportional")


def reserve(m):
    m.constraints["reserve"] = [m.level_kg(name)[:, -1] >= 6 for name in m.case.hydrogen.name]


def work(case, edit=None, **options):
    return case, options | {"edit": reference_edit(edit) if isinstance(edit, str) else edit}


LARGE = {name: partial(reference_case, name) for name in ("damage-3", "damage-5", "damage-8")}
FIVE_SECONDS = {"time_limit": 5, "gap": 0}
PARTS = {
    "paper": {
        **{f"case-{n}": work(partial(mwtlib.load_case, f"case-{n}")) for n in (1, 2, 3, "2b")},
        **{name: work(case) for name, case in LARGE.items()},
        "congested": work(partial(reference_case, "congested")),
        "case-2, compact": work(two, method="compact"),
        "case-2, a highway closed": work(lambda: with_a_closed_highway(two())),
        "20 of Table 2's solves": work(table_2),
    },
    "edits": {
        "case-2, reserve": work(two, reserve),
        **{
            f"{edit['case']}, {name}": work(
                LARGE[edit["case"]], name, gap=1e-3 if name == "cvar" else 1e-4
            )
            for name, edit in EDITS.items()
        },
        **{f"case-2, {name}": work(two, name) for name in ("pasted", "derated", "capped")},
        "case-2, crews alone": work(lambda: two().with_fleet(0), "crews"),
        "20 of Table 2's solves, reserve": work(table_2, reserve),
    },
    "growth": {
        "200 scenarios, reserve": work(lambda: two().with_wind(keep=200), reserve),
        "500 scenarios, reserve": work(lambda: two().with_wind(keep=500), reserve),
        "500 scenarios": work(lambda: two().with_wind(keep=500)),
        "240 periods, an empty edit": work(lambda: longer(two(), 10), "nothing", gap=1e-3),
        "damage by scenario, 20": work(storms),
        "damage by scenario, 100": work(lambda: with_more_storms(storms(), 5)),
        **{f"{4 * n} microgrids": work(lambda n=n: repeated(two(), n)) for n in (3, 6, 10)},
    },
    "hard": {
        "6 sizes of turbine": work(partial(unlike, 6)),
        "12 sizes of turbine": work(partial(unlike, 12), gap=5e-3, time_limit=100),
        "damage-5, proportional": work(partial(proportional, "damage-5"), gap=1e-3),
        "congested, proportional": work(
            partial(proportional, "congested"), gap=1e-3, time_limit=100
        ),
        "battery trucks": work(lambda: with_trucks(two()), "trucks", gap=5e-3, time_limit=100),
        "crews and turbines": work(two, "crews", gap=5e-3, time_limit=100),
    },
    "stopping": {
        "12 sizes, 5 s": work(partial(unlike, 12), **FIVE_SECONDS),
        "congested, proportional, 5 s": work(partial(proportional, "congested"), **FIVE_SECONDS),
        "cvar, 5 s": work(LARGE["damage-5"], "cvar", **FIVE_SECONDS),
        "full, SCIP, 5 s": work(two, method="full", **FIVE_SECONDS),
        "full, HiGHS, 5 s": work(two, method="full", solver="HIGHS", **FIVE_SECONDS),
    },
}


def main(name):
    make, options = next(part[name] for part in PARTS.values() if name in part)
    cases = made if isinstance(made := make(), list) else [made]
    mwtlib.solve(mwtlib.load_case("toy"), edit=reference_edit("nothing"))  # loads the solvers
    before = os.times()
    try:
        plans = [mwtlib.solve(case, progress=False, **options).summary() for case in cases]
    except mwtlib.SolveError:
        plans = [{"status": "no plan", "gap": np.nan}]
    *cpu, seconds = np.subtract(os.times(), before)  # the solvers' own processes count too
    print(json.dumps(plans[0] | {"cpu": sum(cpu), "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1])
