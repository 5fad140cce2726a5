"""A restoration problem: feeders, damage, roads, fleet, hydrogen stores and wind."""

import hashlib
import json
from typing import Any, NoReturn

import pandas as pd

from mwtlib.errors import CaseError
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe
from mwtlib.validation import limits, settings
from mwtlib.validation.contents import CaseData, changed, decisive_columns
from mwtlib.validation.lookup import matching
from mwtlib.validation.schema import TABLES, Column
from mwtlib.validation.table_rules import scenario_faults
from mwtlib.wording import refuse


def _table(name: str) -> Any:
    """An attribute that gives a copy of one table, with its rows numbered from 0."""
    return property(lambda case: case._tables[name].reset_index(drop=True))


class Case(CaseData):
    """Everything that a solve needs, checked and immutable.

    `load_case` reads one from a folder. `Case(periods=..., period_minutes=..., buses=frame, ...)`
    builds one from the same settings and tables; `wind` is a `WindRecipe` or the wind table.
    The other settings are `name`, `setup_minutes`, `wind_limit` and `reactive_shedding`.

    Each table is returned as a fresh DataFrame, with defaults filled in and ids as text. Its rows
    are sorted by their ids (MG2 before MG10), so the order in which they came never matters.
    Two cases are equal if their names and fingerprints are.
    """

    microgrids = _table("microgrids")
    buses = _table("buses")
    lines = _table("lines")
    damage = _table("damage")
    profiles = _table("profiles")
    roads = _table("roads")
    nodes = _table("nodes")
    stops = _table("stops")
    sites = _table("sites")
    fleet = _table("fleet")
    hydrogen = _table("hydrogen")

    def __init__(self, base: CaseData | None = None, /, **parts: Any) -> None:
        if not isinstance(base, CaseData | None):
            raise TypeError("Case takes settings and tables by name. For a folder, use load_case.")
        vars(self).update(vars(changed(base, parts) if parts or not base else base))
        if self._recipe and self.differs_by_scenario:  # only drawing tells the scenarios' names
            from mwtlib.wind import wind_scenarios

            names = wind_scenarios(self).names
            if problems := list(scenario_faults(self._tables, self.periods, names)):
                raise CaseError(*problems)

    @property
    def wind(self) -> WindRecipe | pd.DataFrame:
        """The recipe for the wind scenarios, or their table."""
        return self._recipe or self._tables["wind"].reset_index(drop=True)

    def where(self, table: str, /, **ids: Any) -> pd.Series:
        """A mask of the rows with these ids: `case.where("buses", microgrid="MG1", bus=[14, 15])`.

        Ids are text, so `case.buses.bus == 14` matches nothing. Here 14 and "14" are the same,
        and an id that matches nothing is an error.
        """
        if table not in self._tables:
            raise CaseError(settings.unknown_key("Case", table, list(self._tables)))
        return matching(f"{table}.csv", getattr(self, table), **ids)

    def replace(self, **changes: Any) -> "Case":
        """A copy with other settings or tables. None empties a table."""
        return Case(self, **changes)

    def with_fleet(self, count: int, **columns: Any) -> "Case":
        """A copy whose units, U1 and up, are like the first one but for `columns`."""
        count = settings.argument(count, Column("count", "integer", high=limits.UNITS), "fleet.csv")
        fleet, table = self.fleet, TABLES["fleet"]
        for name, value in columns.items():
            if name not in [*fleet, *table.all_names]:
                raise CaseError(settings.unknown_key("fleet.csv", name, list(fleet)))
            if pd.api.types.is_list_like(value):
                columns[name] = value = list(value)
                if len(value) != count:
                    message = f"{len(value)} values for {count} units"
                    refuse("fleet.csv", message, "Give one, or one each", column=name)
        if count and fleet.empty and (lacking := [n for n in table.names[1:] if n not in columns]):
            mend = f"Start from a case that has units, or also give {', '.join(lacking)}"
            refuse("fleet.csv", "there is no unit to copy", mend)
        first: dict = next(iter(fleet.to_dict("records")), dict.fromkeys(table.names))
        units = first | {"unit": [f"U{number + 1}" for number in range(count)]} | columns
        return self.replace(fleet=pd.DataFrame(units, index=range(count)))

    def with_wind(self, **fields: Any) -> "Case":
        """A copy with some fields of its `WindRecipe` changed."""
        old = vars(self._recipe) if self._recipe else {}
        if {"shape", "scale_ms"} <= set(fields):
            settings.check_new_distribution(fields, old, "with_wind")
        elif not old:
            message = "this case's wind is a table, so it has no recipe to change"
            mend = "Give a whole recipe, with shape and scale_ms, or use replace(wind=table)"
            refuse("wind.csv", message, mend)
        return self.replace(wind=old | fields)

    def with_road_times(self, factor: float) -> "Case":
        """A copy in which every road takes `factor` times as long."""
        factor = settings.argument(factor, Column("factor"), "roads.csv")
        return self.replace(roads=self.roads.assign(minutes=lambda roads: roads.minutes * factor))

    def from_period(self, period: int, plan: Plan, scenario: str | int | None = None) -> "Case":
        """The case that remains once `plan` has been followed up to the start of `period`.

        That period becomes period 1. Damage, closed roads, profiles and the wind go on from there.
        Each unit starts where the plan has it in that period. One that is on the road then ends
        its trip: its `depot` is its next stop, and `available_from` is its arrival.

        `scenario` is the one that came true. The tanks hold what the plan leaves in them there,
        and only its damage and load go on. With None, the tanks hold their expected level.
        A line whose status an edit set keeps the plan's status, as damage. The edit itself is no
        part of a case, so pass it to `solve` again.
        """
        from mwtlib.replanning import remaining_parts  # loads SciPy, which takes a moment

        return self.replace(**remaining_parts(self, period, plan, scenario))

    def fingerprint(self) -> str:
        """A SHA-256 of all that decides the result: not the name, notes or map coordinates."""
        scalars = [getattr(self, name) for name in settings.NAMES if name != "name"]
        fields = vars(self._recipe).items() if self._recipe else ()
        # Saved fingerprints of independent winds have no correlation in them.
        recipe = [value for name, value in fields if value or name != "correlation"] or None
        digest = hashlib.sha256(json.dumps([scalars, recipe]).encode())
        for name in filter(self._tables.__contains__, TABLES):
            columns = list(decisive_columns(name, self._tables[name]).values())
            digest.update(f"{name} {len(columns[0])}".encode())
            for values in columns:
                if values.dtype == object:
                    digest.update("\n".join([*values, ""]).encode())
                else:
                    digest.update(values.astype("<f8").data)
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
        wind = self.wind
        scenarios = wind.keep if isinstance(wind, WindRecipe) else wind["scenario"].nunique()
        return (
            f"<Case {self.name!r}: periods {self.periods} of {self.period_minutes:g} min, "
            f"microgrids {len(self.microgrids)}, buses {len(self.buses)}, sites {len(self.sites)}, "
            f"units {len(self.fleet)}, stores {len(self.hydrogen)}, scenarios {scenarios}>"
        )
