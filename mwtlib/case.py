"""A restoration problem: feeders, damage, roads, fleet, hydrogen stores and wind."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, astuple
from math import fsum
from typing import Any, NoReturn

import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits, settings
from mwtlib.validation.checks import check_size, check_tables, scenario_weights
from mwtlib.validation.checks_network import check_feeders, doubts
from mwtlib.validation.lookup import matching
from mwtlib.validation.schema import TABLES, Column
from mwtlib.validation.sheets import Sheet, sheet_from_frame, with_integers
from mwtlib.validation.wording import warn


class _Table:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, case: "Case", owner: type | None = None) -> pd.DataFrame:
        return self if case is None else case._sheets[self.name].frame()


class Case:
    """Everything that a solve needs, checked and immutable.

    `load_case` reads one from a folder. `Case(periods=..., period_minutes=..., buses=frame, ...)`
    builds one from the same settings and tables; `wind` is a `WindRecipe` or the wind table.

    Each table is returned as a fresh DataFrame, with defaults filled in and ids as text. Its rows
    are sorted by their ids (MG2 before MG10), so the order in which they came never matters.
    Two cases are equal if their names and fingerprints are.
    """

    name: str
    periods: int
    period_minutes: float
    setup_minutes: float
    wind_limit: str
    reactive_shedding: str

    microgrids = _Table()
    buses = _Table()
    lines = _Table()
    damage = _Table()
    profiles = _Table()
    roads = _Table()
    nodes = _Table()
    stops = _Table()
    sites = _Table()
    fleet = _Table()
    hydrogen = _Table()

    _sheets: dict[str, Sheet]
    _recipe: WindRecipe | None
    _warned: frozenset[str]

    def __init__(self, **parts: Any) -> None:
        self._build(dict.fromkeys(TABLES) | parts, None)

    @property
    def hours(self) -> float:
        """The length of a period."""
        return self.period_minutes / 60

    @property
    def wind(self) -> WindRecipe | pd.DataFrame:
        """The recipe for the wind scenarios, or their table."""
        return self._recipe or self._sheets["wind"].frame()

    def where(self, table: str, /, **ids: Any) -> pd.Series:
        """A mask of the rows with these ids: `case.where("buses", microgrid="MG1", bus=[14, 15])`.

        Ids are text, so `case.buses.bus == 14` matches nothing. Here 14 and "14" are the same,
        and an id that matches nothing is an error.
        """
        if table not in self._sheets:
            raise CaseError(settings.unknown_key("Case", table, list(self._sheets)))
        return matching(f"{table}.csv", self._sheets[table].frame(), **ids)

    def replace(self, **changes: Any) -> "Case":
        """A copy with other settings or tables. None empties a table."""
        copy = Case.__new__(Case)
        copy._build(changes, self)
        return copy

    def with_fleet(self, count: int, **columns: Any) -> "Case":
        """A copy whose units, U1 and up, are like the first one but for `columns`."""
        count = _argument(count, Column("count", "integer", high=limits.UNITS), "fleet.csv")
        known = [*dict.fromkeys([*TABLES["fleet"].names, *self._sheets["fleet"].columns])]
        if unknown := [name for name in columns if name not in known]:
            raise CaseError(*(settings.unknown_key("fleet.csv", name, known) for name in unknown))
        if count == 0:
            return self.replace(fleet=self.fleet.iloc[:0])
        first: dict = next(iter(self.fleet.to_dict("records")), {})
        if not first and (lacking := [n for n in TABLES["fleet"].names[1:] if n not in columns]):
            mend = f"Start from a case that has units, or also give {', '.join(lacking)}"
            raise CaseError(Problem("fleet.csv", "there is no unit to copy", mend))
        for name, value in columns.items():
            if pd.api.types.is_list_like(value) and len(value) != count:
                message = f"{len(value)} values for {count} units"
                raise CaseError(Problem("fleet.csv", message, "Give one, or one each", column=name))
        units = {**first, "unit": [f"U{number + 1}" for number in range(count)]}
        for name, value in columns.items():
            units[name] = list(value) if pd.api.types.is_list_like(value) else value
        return self.replace(fleet=pd.DataFrame(units, index=range(count)))

    def with_wind(self, **fields: Any) -> "Case":
        """A copy with some fields of its `WindRecipe` changed."""
        if self._recipe is None and not {"shape", "scale_ms"} <= set(fields):
            message = "this case's wind is a table, so it has no recipe to change"
            mend = "Give a whole recipe, with shape and scale_ms, or use replace(wind=table)"
            raise CaseError(Problem("wind.csv", message, mend))
        return self.replace(wind=(asdict(self._recipe) if self._recipe else {}) | fields)

    def with_road_times(self, factor: float) -> "Case":
        """A copy in which every road takes `factor` times as long."""
        factor = _argument(factor, Column("factor"), "roads.csv")
        return self.replace(roads=self.roads.assign(minutes=lambda roads: roads.minutes * factor))

    def fingerprint(self) -> str:
        """A SHA-256 of all that decides the result: not the name, notes or map coordinates."""
        scalars = [getattr(self, name) for name in settings.NAMES if name != "name"]
        digest = hashlib.sha256(
            json.dumps([scalars, self._recipe and astuple(self._recipe)]).encode()
        )
        for name, table in TABLES.items():
            if (sheet := self._sheets.get(name)) is None:
                continue
            columns = [sheet[column] for column in table.names]
            if name == "nodes":
                columns = [sheet["node"][~sheet["through"]]]
            digest.update(f"{name} {len(columns[0])}".encode())
            for values in columns:
                text = values.dtype == object
                digest.update(
                    "\n".join([*values, ""]).encode() if text else values.astype("<f8").data
                )
        return digest.hexdigest()

    def _build(self, parts: Mapping[str, Any], original: "Case | None") -> None:
        known = [*settings.NAMES, *TABLES]
        problems = [settings.unknown_key("Case", key, known) for key in parts if key not in known]
        inherited = vars(original) if original else {}
        scalars = settings.checked_settings({**inherited, **parts}, {}, problems)
        sheets = {k: v for k, v in inherited.get("_sheets", {}).items() if k not in parts}
        frames = {name: parts[name] for name in TABLES if name in parts}
        recipe = None if "wind" in parts else inherited["_recipe"]
        if isinstance(wind := parts.get("wind"), WindRecipe | Mapping):
            fields = vars(wind) if isinstance(wind, WindRecipe) else wind
            recipe = settings.checked_recipe(fields, {}, problems)
            del frames["wind"]
        elif "wind" in parts and wind is None:
            problems.append(Problem("Case", "no wind", "Pass wind= a WindRecipe or a wind table"))
            del frames["wind"]
        for name, frame in frames.items():
            if (sheet := sheet_from_frame(TABLES[name], frame, problems)) is not None:
                sheets[name] = sheet
        self._settle(scalars, sheets, recipe, problems, inherited.get("_warned", frozenset()))

    def _settle(
        self,
        scalars: dict[str, Any],
        sheets: dict[str, Sheet],
        recipe: WindRecipe | None,
        problems: list[Problem],
        warned: frozenset[str],
    ) -> None:
        """Run the checks across tables, and take the content if nothing at all was wrong."""
        check_size(sheets, scalars["periods"] or 1, recipe, problems)
        check_tables(sheets, scalars["periods"], problems)
        check_feeders(sheets, problems)
        if problems:
            raise CaseError(*sorted(dict.fromkeys(problems), key=lambda p: (p.file, p.row or 0)))
        sheets = {name: with_integers(TABLES[name], sheet) for name, sheet in sheets.items()}
        if "wind" in sheets:
            sheets["wind"] = _normalised(sheets["wind"])
        new = [doubt for doubt in doubts(sheets, scalars["periods"]) if doubt.message not in warned]
        for doubt in new:
            warn(doubt)
        warned |= {doubt.message for doubt in new}
        vars(self).update(scalars, _sheets=sheets, _recipe=recipe, _warned=warned)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"A Case cannot be changed. Use case.replace({name}=...) for a copy.")

    __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Case):
            return NotImplemented
        return (self.name, self.fingerprint()) == (other.name, other.fingerprint())

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        recipe, sheets = self._recipe, self._sheets
        sizes = {
            "periods": f"{self.periods} of {self.period_minutes:g} min",
            **{name: len(sheets[name]) for name in ("microgrids", "buses", "sites")},
            "units": len(sheets["fleet"]),
            "stores": len(sheets["hydrogen"]),
            "scenarios": recipe.keep if recipe else len(set(sheets["wind"]["scenario"])),
        }
        return f"<Case {self.name!r}: {', '.join(f'{k} {v}' for k, v in sizes.items())}>"


def case_from_sheets(
    scalars: dict[str, Any],
    sheets: dict[str, Sheet],
    recipe: WindRecipe | None,
    problems: list[Problem],
) -> Case:
    """The case of some files that were read, or an error that adds to their `problems`."""
    case = Case.__new__(Case)
    case._settle(scalars, sheets, recipe, problems, frozenset())
    return case


def _argument(value: Any, column: Column, file: str) -> Any:
    problems: list[Problem] = []
    checked = settings.checked_value(value, column, file, problems)
    if problems:
        raise CaseError(*problems)
    return checked


def _normalised(wind: Sheet) -> Sheet:
    first, weights = scenario_weights(wind)
    total = fsum(weights)
    # Dividing again by a sum that is 1 but for rounding would change a saved case on each load.
    return wind.having(
        probability=wind["probability"][first] / (total if abs(total - 1) > 1e-12 else 1)
    )
