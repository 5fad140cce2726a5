"""Checks across the rows and tables of a case.

A table that could not be read is absent from `sheets`, and a bad cell is "" or NaN. Both were
reported already, so the checks pass over them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import fsum, prod

import numpy as np
import pandas as pd

from mwtlib.errors import Problem
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits
from mwtlib.validation.notes import USE_FORMAT_3
from mwtlib.validation.scenarios import BY_SCENARIO, scenario_notes
from mwtlib.validation.schema import SCENARIO, TABLES, TableSchema
from mwtlib.validation.settings import FILE
from mwtlib.validation.sheets import MOST_ALIKE, Sheet, natural
from mwtlib.wording import listed, quoted, refuse, suggestion

Sheets = Mapping[str, Sheet]

_BUS_COLUMNS = {
    "microgrids": ("substation_bus",),
    "lines": ("from_bus", "to_bus"),
    "damage": ("from_bus", "to_bus"),
    "sites": ("bus",),
    "hydrogen": ("bus",),
}
_ORDERED_COLUMNS = (
    ("buses", "v_min_pu", "v_max_pu"),
    ("buses", "q_per_p_min", "q_per_p_max"),
    ("hydrogen", "min_kg", "initial_kg"),
    ("hydrogen", "initial_kg", "max_kg"),
)
_NODE_COLUMNS = (("roads", "from_node"), ("roads", "to_node"), ("sites", "node"), ("stops", "node"))


def check_tables(sheets: Sheets, periods: int | None, problems: list[Problem]) -> None:
    for name, sheet in sheets.items():
        if name in ("microgrids", "buses", "wind") and not len(sheet):
            problems.append(Problem(sheet.file, "the table has no rows", "Add at least one"))
        _duplicates(sheet, TABLES[name], problems)
    for name, low, high in _ORDERED_COLUMNS:
        if name in sheets:
            _in_order(sheets[name], low, high, problems)
    _microgrid_ids(sheets, problems)
    _bus_ids(sheets, problems)
    _damage(sheets, problems)
    _depots(sheets, problems)
    if "wind" in sheets:
        _probabilities(sheets["wind"], problems)
    check_scenarios(
        sheets, periods, sorted(ids(sheets, [("wind", "scenario")]), key=natural), problems
    )


def check_scenarios(
    sheets: Sheets, periods: int | None, names: Sequence[str], problems: list[Problem]
) -> None:
    """No row names a scenario but `names`, and each of those has all its wind and profiles.

    A recipe's names are known only once it is drawn. Until then there are none.
    """
    source = "wind.csv has" if "wind" in sheets else "the wind recipe keeps the samples"
    mend = f"leave it blank for all, or name one: {source} {listed(names, 20)}. "
    mend += "If the column holds notes, rename it"
    for table in BY_SCENARIO:
        if names and table in sheets and sheets[table].has(SCENARIO):
            _known_ids(sheets[table], "scenario", "scenario", names, mend, problems)
    for table in ("profiles", "wind"):
        if periods and sheets.get(table) and sheets.get("microgrids"):
            scenarios = names if sheets[table].uses(SCENARIO) else [""]
            _complete(sheets[table], sheets["microgrids"], periods, scenarios, table, problems)


def check_case_size(
    sheets: Sheets, periods: int, recipe: WindRecipe | None, problems: list[Problem]
) -> None:
    """Sizes that multiply: each may be in range while their product is not."""
    size = {name: len(sheets.get(name, ())) for name in ("microgrids", "buses")}
    size["units"], size["stores"] = len(sheets.get("fleet", ())), len(sheets.get("hydrogen", ()))
    size["periods"], size["samples"] = periods, recipe.samples if recipe else 0
    size["scenarios"] = recipe.keep if recipe else len(ids(sheets, [("wind", "scenario")]))
    size["stops"] = len(ids(sheets, [("sites", "node"), ("stops", "node"), ("fleet", "depot")]))
    wind_file = sheets["wind"].file if "wind" in sheets else FILE
    for file, factors, most in (
        (wind_file, "scenarios", limits.SCENARIOS),
        (TABLES["sites"].file, "stops", limits.STOPS),
        (wind_file, "scenarios microgrids periods", limits.WIND_VALUES),
        (FILE, "samples microgrids periods", limits.SAMPLED_VALUES),
        (FILE, "scenarios periods buses", limits.PLAN_ROWS),
        (FILE, "scenarios periods units", limits.PLAN_ROWS),
        (FILE, "scenarios periods stores", limits.PLAN_ROWS),
        (FILE, "stops stops periods", limits.TRIPS),
        (FILE, "units stops periods", limits.POSITIONS),
    ):
        if prod(size[factor] for factor in factors.split()) > most:
            shown = " x ".join(f"{size[factor]:,} {factor}" for factor in factors.split())
            problems.append(Problem(file, f"{shown} is above the limit of {most:,}", "Use fewer"))


def check_routing(stops: int, nodes: int) -> None:
    if stops * nodes > (most := limits.SEARCHED_NODES):
        message = f"{stops:,} stops x {nodes:,} road nodes is above the limit of {most:,}"
        refuse(TABLES["roads"].file, message, "List fewer stops, or cut the map down")


def ids(sheets: Sheets, columns: Iterable[tuple[str, str]]) -> set[str]:
    """Every id in some (table, column)s."""
    found = (sheets[table][column] for table, column in columns if table in sheets)
    return set().union(*found) - {""}


def scenario_weights(wind: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each row's scenario, and each scenario's probability."""
    _, first, codes = np.unique(
        pd.factorize(wind["scenario"])[0], return_index=True, return_inverse=True
    )
    return first[codes], wind["probability"][first]


def _sound(values: np.ndarray) -> np.ndarray:
    return values != "" if values.dtype == object else ~np.isnan(values)


def _duplicates(sheet: Sheet, table: TableSchema, problems: list[Problem]) -> None:
    if not (key := table.key):
        return
    # The rows are sorted by their key, so equal ones are neighbours.
    same = [(sheet[name][1:] == sheet[name][:-1]) & _sound(sheet[name][1:]) for name in key]
    mend = "Remove or change one of the two"
    if SCENARIO in table.later:
        named = sheet.or_default(SCENARIO)
        same.append(named[1:] == named[:-1])
        mend = f"{USE_FORMAT_3}. If not, {mend.lower()}" if scenario_notes(sheet) else mend
    for index in sheet.few(np.flatnonzero(np.all(same, axis=0)) + 1, key[-1], problems):
        what = ", ".join(f"{name} {_shown(sheet[name][index])}" for name in key)
        message = f"{what} is a duplicate of row {sheet.rows[index - 1]}"
        problems.append(sheet.problem(index, key[-1], message, mend))


def _shown(value: str | float) -> str:
    return quoted(value) if isinstance(value, str) else f"{value:.15g}"


def _in_order(sheet: Sheet, low: str, high: str, problems: list[Problem]) -> None:
    for index in sheet.few(np.flatnonzero(sheet[low] > sheet[high]), low, problems):
        message = f"{low} {_shown(sheet[low][index])} is above {high} {_shown(sheet[high][index])}"
        problems.append(sheet.problem(index, low, message, f"Lower {low}, or raise {high}"))


def _known_ids(
    sheet: Sheet, column: str, kind: str, known: Collection[str], mend: str, problems: list[Problem]
) -> None:
    if not (unknown := set(sheet[column]).difference(known, [""])):
        return
    for index in sheet.few(
        np.flatnonzero(pd.Series(sheet[column]).isin(unknown)), column, problems
    ):
        name = sheet[column][index]
        message = f"unknown {kind} {quoted(name)}"
        problems.append(sheet.problem(index, column, message, suggestion(name, known, mend)))


def _microgrid_ids(sheets: Sheets, problems: list[Problem]) -> None:
    known, mend = ids(sheets, [("microgrids", "microgrid")]), "add it to microgrids.csv"
    for name, sheet in sheets.items():
        if known and "microgrid" in TABLES[name].names:
            _known_ids(sheet, "microgrid", "microgrid", known, mend, problems)


def _buses_by_microgrid(sheets: Sheets) -> dict[str, set[str]]:
    if not sheets.get("buses"):
        return {}
    buses: dict[str, set[str]] = {
        name: set() for name in ids(sheets, [("microgrids", "microgrid"), ("buses", "microgrid")])
    }
    for microgrid, bus in sheets["buses"].tuples("microgrid", "bus"):
        if microgrid and bus:
            buses[microgrid].add(bus)
    return buses


def _bus_ids(sheets: Sheets, problems: list[Problem]) -> None:
    buses = _buses_by_microgrid(sheets)
    for name, columns in _BUS_COLUMNS.items():
        for column in columns if name in sheets else ():
            sheet, pairs = sheets[name], sheets[name].tuples("microgrid", column)
            rows = [i for i, (m, bus) in enumerate(pairs) if bus and bus not in buses.get(m, [bus])]
            for index in sheet.few(rows, column, problems):
                microgrid, bus = pairs[index]
                mend = suggestion(bus, buses[microgrid], "add it to buses.csv")
                message = f"unknown bus {quoted(bus)} in microgrid {quoted(microgrid)}"
                problems.append(sheet.problem(index, column, message, mend))


def _damage(sheets: Sheets, problems: list[Problem]) -> None:
    if not (damage := sheets.get("damage")):
        return
    never_out = np.flatnonzero(damage["back_in"] <= damage["out_from"])
    for index in damage.few(never_out, "back_in", problems):
        back, out = _shown(damage["back_in"][index]), _shown(damage["out_from"][index])
        mend = "Give the first period in which the line works again, or leave it blank for never"
        message = f"back_in {back} is not after out_from {out}"
        problems.append(damage.problem(index, "back_in", message, mend))
    if "lines" not in sheets:
        return
    neighbours = defaultdict(set)
    for microgrid, one, other in sheets["lines"].tuples("microgrid", "from_bus", "to_bus"):
        neighbours[microgrid, one].add(other)
        neighbours[microgrid, other].add(one)
    buses, ends = _buses_by_microgrid(sheets), damage.tuples("microgrid", "from_bus", "to_bus")
    rows = [
        index
        for index, (microgrid, one, other) in enumerate(ends)
        if {one, other} <= buses.get(microgrid, set()) and other not in neighbours[microgrid, one]
    ]
    for index in damage.few(rows, "to_bus", problems):
        microgrid, one, other = ends[index]
        message = f"no line joins buses {quoted(one)} and {quoted(other)} in {quoted(microgrid)}"
        joined = listed(sorted(neighbours[microgrid, one])) or "no bus"
        mend = f"Name a line of lines.csv, which joins {quoted(one)} to {joined}"
        problems.append(damage.problem(index, "to_bus", message, mend))


def _depots(sheets: Sheets, problems: list[Problem]) -> None:
    if not (fleet := sheets.get("fleet")) or not {"roads", "sites", "stops"} <= set(sheets):
        return
    nodes = ids(sheets, [*_NODE_COLUMNS, ("nodes", "node")])
    mend = "add a road to it in roads.csv, or list it in stops.csv"
    _known_ids(fleet, "depot", "node", nodes, mend, problems)


def _probabilities(wind: Sheet, problems: list[Problem]) -> None:
    wind = wind.taken(np.flatnonzero(_sound(wind["scenario"])))
    first, weights = scenario_weights(wind)
    differing = np.flatnonzero(np.abs(wind["probability"] - wind["probability"][first]) > 1e-9)
    # A slip in a scenario's first row makes all its others differ: once for each is enough.
    once = differing[np.unique(first[differing], return_index=True)[1]]
    for index in wind.few(once, "probability", problems):
        here, there = (_shown(wind["probability"][i]) for i in (index, first[index]))
        message = (
            f"scenario {quoted(wind['scenario'][index])} has the probability {here} here and "
            f"{there} in row {wind.rows[first[index]]}"
        )
        problems.append(wind.problem(index, "probability", message, "Use one in all its rows"))
    if len(wind) and not len(differing) and abs((total := fsum(weights)) - 1) > 0.01 + 1e-9:
        message = f"the probabilities of the {len(weights):,} scenarios sum to {total:.6g}"
        problems.append(Problem(wind.file, message, "Make them sum to 1", column="probability"))


def _complete(
    sheet: Sheet,
    microgrids: Sheet,
    periods: int,
    scenarios: Sequence[str],
    table: str,
    problems: list[Problem],
) -> None:
    period = sheet["period"]
    for index in sheet.few(np.flatnonzero(period > periods), "period", problems):
        message = f"period {period[index]:.0f} is after the last, {periods}"
        mend = f"Remove the row, or raise periods in {FILE}"
        problems.append(sheet.problem(index, "period", message, mend))
    names = pd.Index(microgrids["microgrid"]).unique().drop("", errors="ignore")
    shape = (len(scenarios), len(names), periods)
    if prod(shape) > limits.WIND_VALUES:
        return  # check_case_size refuses it
    named = sheet.or_default(SCENARIO)
    scenario, place = pd.Index(scenarios).get_indexer(named), names.get_indexer(sheet["microgrid"])
    valid = (place >= 0) & (period <= periods)
    own, shared = valid & (scenario >= 0), valid & (named == "") & (table == "profiles")
    present = np.zeros(shape, dtype=bool)
    present[scenario[own], place[own], period[own].astype(int) - 1] = True
    present[:, place[shared], period[shared].astype(int) - 1] = True
    gaps = np.argwhere(~present.all(axis=2))
    for s, m in gaps[:MOST_ALIKE]:
        owner = f"microgrid {quoted(names[m])}"
        owner += f" in scenario {quoted(scenarios[s])}" if scenarios[s] else ""
        message = f"{owner} is missing period {listed(list(np.flatnonzero(~present[s, m]) + 1))}"
        mend = f"Give it a row for each period from 1 to {periods}"
        problems.append(Problem(sheet.file, message, mend, column="period"))
    if len(gaps) > MOST_ALIKE:
        message = f"{len(gaps) - MOST_ALIKE:,} more series have missing periods"
        problems.append(Problem(sheet.file, message, "Complete the table", column="period"))
