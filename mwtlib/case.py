"""A restoration problem: feeders, damage, roads, fleet, hydrogen stores and wind."""

import hashlib
import json
import weakref
from dataclasses import asdict, astuple
from typing import Any, NoReturn

import pandas as pd

from mwtlib.errors import CaseError, Problem
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe
from mwtlib.validation import settings
from mwtlib.validation.contents import Contents, changed, copied_units, decisive_columns
from mwtlib.validation.lookup import matching
from mwtlib.validation.replanning import remaining_case
from mwtlib.validation.scenarios import differs_by_scenario
from mwtlib.validation.schema import TABLES, Column
from mwtlib.validation.sheets import Sheet
from mwtlib.validation.table_rules import check_scenarios
from mwtlib.wording import refuse

# A solve and its audit read some 70 tables, and copying a frame is much quicker than building one.
_FRAMES: dict[int, pd.DataFrame] = {}  # by the id of the sheet, for as long as that lives


class _Table:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, case: "Case", owner: type | None = None) -> pd.DataFrame:
        if case is None:
            return self
        sheet = case._sheets[self.name]
        if id(sheet) not in _FRAMES:
            _FRAMES[id(sheet)] = sheet.frame().copy()  # a copy has its columns in fewer blocks
            weakref.finalize(sheet, _FRAMES.pop, id(sheet), None)
        return _FRAMES[id(sheet)].copy()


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

    def __init__(self, **parts: Any) -> None:
        vars(self).update(vars(case_of(changed({}, dict.fromkeys(TABLES) | parts))))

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
        return case_of(changed(vars(self), changes))

    def with_fleet(self, count: int, **columns: Any) -> "Case":
        """A copy whose units, U1 and up, are like the first one but for `columns`."""
        return self.replace(fleet=copied_units(self.fleet, count, columns))

    def with_wind(self, **fields: Any) -> "Case":
        """A copy with some fields of its `WindRecipe` changed."""
        if self._recipe is None and not {"shape", "scale_ms"} <= set(fields):
            message = "this case's wind is a table, so it has no recipe to change"
            mend = "Give a whole recipe, with shape and scale_ms, or use replace(wind=table)"
            refuse("wind.csv", message, mend)
        return self.replace(wind=(asdict(self._recipe) if self._recipe else {}) | fields)

    def with_road_times(self, factor: float) -> "Case":
        """A copy in which every road takes `factor` times as long."""
        factor = settings.argument(factor, Column("factor"), "roads.csv")
        return self.replace(roads=self.roads.assign(minutes=lambda roads: roads.minutes * factor))

    def from_period(self, period: int, plan: Plan, scenario: str | int | None = None) -> "Case":
        """The case that remains once `plan` has been followed up to the start of `period`.

        That period becomes period 1. Damage, profiles and every wind scenario go on from there.
        Each unit starts where the plan has it in that period. One that is on the road then ends
        its trip: its `depot` is its next stop, and `available_from` is its arrival.

        `scenario` is the one that came true. The tanks hold what the plan leaves in them there,
        and only its damage and load go on. With None, the tanks hold their expected level.
        A line whose status an edit set keeps the plan's status, as damage. The edit itself is no
        part of a case, so pass it to `solve` again.
        """
        # These two load SciPy, which nothing else about a case has to wait for.
        from mwtlib.roads import travel_times
        from mwtlib.wind import wind_scenarios

        if not isinstance(plan, Plan):
            kind = type(plan).__name__
            raise TypeError(f"from_period needs a Plan, not {kind}. Call solve first.")
        wind = self.wind if self._recipe is None else wind_scenarios(self).table()
        return remaining_case(self, period, plan, scenario, travel_times(self), wind)

    def fingerprint(self) -> str:
        """A SHA-256 of all that decides the result: not the name, notes or map coordinates."""
        scalars = [getattr(self, name) for name in settings.NAMES if name != "name"]
        digest = hashlib.sha256(
            json.dumps([scalars, self._recipe and astuple(self._recipe)]).encode()
        )
        for name in TABLES:
            if (sheet := self._sheets.get(name)) is None:
                continue
            columns = list(decisive_columns(name, sheet).values())
            digest.update(f"{name} {len(columns[0])}".encode())
            for values in columns:
                text = values.dtype == object
                digest.update(
                    "\n".join([*values, ""]).encode() if text else values.astype("<f8").data
                )
        return digest.hexdigest()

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


def case_of(contents: Contents) -> Case:
    """The case that holds what has been checked already."""
    case = Case.__new__(Case)
    vars(case).update(contents)
    if case._recipe and differs_by_scenario(case):  # only drawing tells the scenarios' names
        from mwtlib.wind import wind_scenarios

        problems: list[Problem] = []
        check_scenarios(case._sheets, case.periods, wind_scenarios(case).names, problems)
        if problems:
            raise CaseError(*problems)
    return case
