"""A case from imported parts, with defaults for all that they do not say."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from mwtlib.case import Case
from mwtlib.errors import CaseError, Problem
from mwtlib.importers.feeders.peak_load_check import check_peak_load
from mwtlib.importers.feeders.radial import Feeder
from mwtlib.importers.roads.tables import Roads
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits
from mwtlib.validation.frames import header_key, with_index_columns
from mwtlib.validation.schema import TABLES, Column
from mwtlib.validation.settings import argument
from mwtlib.wording import quoted, refuse, suggestion

_WINDY_SITE = WindRecipe(shape=2.0, scale_ms=8.0)  # Rayleigh, with a mean of 7.1 m/s
_UNIT_KW = 50.0
_TRAVEL_COST_PER_HOUR = 80.0
_DIESEL_KG_PER_KWH = 0.78
_PARTS = {name: f"the feeder's .{name}" for name in ("microgrids", "buses", "lines")}
_SHAPES = {"sites": "bus, node", "damage": "from_bus, to_bus[, out_from[, back_in]]"}


def assemble_case(
    feeders: Feeder | Sequence[Feeder] | Mapping[str, Feeder],
    roads: Roads | pd.DataFrame,
    *,
    sites: pd.DataFrame | Mapping[Any, Any] | Iterable[Sequence[Any]],
    depot: Any = None,
    fleet: int | pd.DataFrame = 2,
    damage: pd.DataFrame | Iterable[Sequence[Any]] = (),
    wind: WindRecipe | pd.DataFrame = _WINDY_SITE,
    outage_cost_per_kwh: float | None = None,
    **parts: Any,
) -> Case:
    """Join feeders and roads into a `Case`.

    feeders  one, a list (microgrids are numbered MG1, MG2, ...), or {microgrid's name: feeder}
    sites    {bus: road node}, or the sites table
    depot    the road node where units start; without it, that of the first site
    fleet    a number of wind units, or the fleet table, in which any column may be absent
    damage   rows of (from_bus, to_bus[, out_from[, back_in]]), or the damage table
    wind     a recipe, as from `fit_wind`, or the wind table
    outage_cost_per_kwh  one price for all buses, in place of the feeders' own
    parts    any other setting or table of a `Case`. Defaults: 24 periods of 30 minutes, and
             wind_limit="turbine", since a power curve describes one turbine.

    With several microgrids, a site is {(microgrid, bus): node}, and a row of damage begins with
    its microgrid.
    """
    tables = _feeder_tables(feeders)
    if outage_cost_per_kwh is not None:
        price = argument(outage_cost_per_kwh, Column("outage_cost_per_kwh"), "assemble_case")
        tables["buses"]["outage_cost_per_kwh"] = price
    microgrids = list(tables["microgrids"]["microgrid"])
    if isinstance(sites, Mapping):
        sites = [
            (*bus, node) if isinstance(bus, tuple) else (bus, node) for bus, node in sites.items()
        ]
    tables["sites"] = _table("sites", sites, microgrids)
    tables["damage"] = _table("damage", damage, microgrids)
    tables |= vars(roads) if isinstance(roads, Roads) else {"roads": roads}

    settings = {"periods": 24, "period_minutes": 30, "wind_limit": "turbine", "wind": wind} | parts
    if depot is None:
        depot = next(iter(tables["sites"].get("node", ())), None)
    hours = argument(settings["period_minutes"], Column("period_minutes"), "assemble_case") / 60
    tables["fleet"] = _fleet(fleet, depot, wind, hours)
    stated = set(map(header_key, fleet)) if isinstance(fleet, pd.DataFrame) else set()
    try:
        case = Case(**(tables | settings))
    except CaseError as error:
        problems = (_by_argument(problem, "depot" not in stated) for problem in error.problems)
        raise CaseError(*dict.fromkeys(problems)) from None
    if isinstance(roads, Roads):
        _check_sites(case, set(map(str, roads.nodes["node"])))
    if isinstance(case.wind, pd.DataFrame) and "capacity_kw" not in stated:
        _check_default_size(case, case.wind["available_kw"].max())
    check_peak_load(case)
    return case


def _check_sites(case: Case, nodes: set[str]) -> None:
    """A case may have a site off the roads, but an imported network lists all its nodes."""
    for node in sorted(set(case.sites["node"]) - nodes):
        mend = suggestion(node, nodes, "pick one from the roads' .nodes")
        refuse("the argument sites", f"the roads have no node {quoted(node)}", mend)


def _check_default_size(case: Case, most_kw: float) -> None:
    if most_kw > _UNIT_KW and case.wind_limit == "turbine" and "wind" in set(case.fleet["kind"]):
        message = f"the wind gives a turbine up to {most_kw:,g} kW, but no size is stated"
        refuse("assemble_case", message, "Pass a fleet table with the column capacity_kw")


def _by_argument(problem: Problem, one_depot: bool) -> Problem:
    """A case's checks name its CSV files, but here the user has given arguments."""

    def renamed(text: str) -> str:
        files = rf"\b({'|'.join(TABLES)})\.csv\b"
        return re.sub(files, lambda file: _PARTS.get(file[1], f"the argument {file[1]}"), text)

    if one_depot and problem.column == "depot":
        return Problem("the argument depot", problem.message, renamed(problem.mend))
    if (place := renamed(problem.file)) != problem.file and problem.row is not None:
        place += f", entry {problem.row - 1}" if problem.row > 1 else ""  # row 1 is the header
        problem = replace(problem, row=None)
    return replace(
        problem, file=place, message=renamed(problem.message), mend=renamed(problem.mend)
    )


def _feeder_tables(feeders: Any) -> dict[str, pd.DataFrame]:
    """The feeders' tables as one. A single feeder keeps the names of its microgrids."""
    if isinstance(feeders, Feeder):
        return {name: table.copy() for name, table in vars(feeders).items()}
    named = isinstance(feeders, Mapping)
    pairs = list(feeders.items() if named else enumerate(feeders)) if is_list_like(feeders) else []
    if not pairs or not all(isinstance(feeder, Feeder) for _, feeder in pairs):
        mend = "Pass what read_feeder returns, or a list or a dict of those"
        refuse("assemble_case", "feeders holds no feeder, or more than that", mend)
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in _PARTS}
    numbered = (f"MG{number}" for number in count(1))
    for label, feeder in pairs:
        old = list(feeder.microgrids["microgrid"])
        labelled = [str(label)] if len(old) == 1 else [f"{label}-{name}" for name in old]
        new = dict(zip(old, labelled if named else numbered, strict=False))
        for name, table in vars(feeder).items():
            tables[name].append(table.assign(microgrid=table["microgrid"].map(new)))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _table(name: str, rows: Any, microgrids: list[str]) -> pd.DataFrame:
    """A table from rows or a frame, either of which may leave out the only microgrid."""
    alone = len(microgrids) == 1
    if isinstance(rows, pd.DataFrame):
        frame = _with_known_headers(name, rows)
        lacks_it = alone and "microgrid" not in frame
        return frame.assign(microgrid=microgrids[0]) if lacks_it else frame
    table, full = TABLES[name], []
    fewest = sum(column.default is None for column in table.columns)
    for row in rows if is_list_like(rows) else [rows]:
        cells = list(row) if is_list_like(row) else []
        if alone and cells and not (len(cells) >= fewest and cells[0] == microgrids[0]):
            cells.insert(0, microgrids[0])
        if not fewest <= len(cells) <= len(table.names):
            shape = _SHAPES[name] if alone else f"microgrid, {_SHAPES[name]}"
            message = f"{quoted(row)} is no row of {name}"
            refuse("assemble_case", message, f"Give a list of ({shape})")
        full.append(cells + [None] * (len(table.names) - len(cells)))
    return pd.DataFrame(full, columns=table.names, dtype=object)


def _with_known_headers(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    known = TABLES[name].names
    frame = with_index_columns(TABLES[name], frame)
    return frame.rename(columns={h: header_key(h) for h in frame if header_key(h) in known})


def _fleet(fleet: Any, depot: Any, wind: Any, hours: float) -> pd.DataFrame:
    if not isinstance(fleet, pd.DataFrame):
        units = argument(fleet, Column("fleet", "integer", high=limits.UNITS), "assemble_case")
        fleet = pd.DataFrame(index=range(units))
    fleet, known = _with_known_headers("fleet", fleet), TABLES["fleet"].names
    # A default must not stand in for a column that was only misspelt.
    absent = [name for name in known if name not in fleet]
    if absent and (unknown := [str(header) for header in fleet if header not in known]):
        mend = suggestion(unknown[0], absent, f"remove it, or add {', '.join(absent)}")
        message = f"the fleet's column {quoted(unknown[0])} is not known"
        refuse("assemble_case", message, mend)
    diesel = [str(kind).strip().casefold() == "diesel" for kind in fleet.get("kind", fleet.index)]
    rated_kw = max(wind.curve_kw, default=0) if isinstance(wind, WindRecipe) else _UNIT_KW
    defaults = {
        "unit": [f"U{number + 1}" for number in range(len(fleet))],
        "kind": "wind",
        "capacity_kw": rated_kw,
        "depot": [depot] * len(fleet),
        "travel_cost_per_period": _TRAVEL_COST_PER_HOUR * hours,
        "co2_kg_per_kwh": [_DIESEL_KG_PER_KWH * is_diesel for is_diesel in diesel],
    }
    return fleet.assign(**{name: value for name, value in defaults.items() if name not in fleet})
