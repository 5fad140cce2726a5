"""The tables of a case: their columns, defaults and ranges."""

from collections.abc import Container
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Literal

from mwtlib.validation import limits

FORMATS = (1, 2, 3)


@dataclass(frozen=True)
class Column:
    """One column of a table, or one setting."""

    name: str
    kind: Literal["id", "text", "choice", "flag", "number", "integer"] = "number"
    default: float | str | None = None  # None: required; inf: a limit that may be left open
    low: float = 0.0
    high: float = limits.MAGNITUDE
    above_low: bool = False  # `low` itself is out of range
    blank_is_default: bool = True
    choices: tuple[str, ...] = ()
    since: int = 1  # the format that added it

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "integer")


@dataclass(frozen=True)
class TableSchema:
    """What one table of a case may hold."""

    name: str
    columns: tuple[Column, ...]
    most_rows: int
    key: tuple[str, ...] = ()  # no two rows agree in all of these
    optional: bool = False
    most_bytes: int = limits.TABLE_BYTES
    most_columns: int = limits.COLUMNS
    # A table has one of these only if it was given. Other tables keep the columns, and the
    # fingerprints, that released programs and saved cases rely on.
    later: tuple[Column, ...] = ()

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def all_names(self) -> list[str]:
        return [column.name for column in self.columns + self.later]

    def given(self, names: Container[str]) -> "TableSchema":
        """The table with those of its later columns that are among `names`."""
        added = tuple(column for column in self.later if column.name in names)
        return replace(self, columns=self.columns + added, later=())

    def before_scenarios(self) -> "TableSchema":
        """The table as formats 1 and 2 have it."""
        return replace(self, later=tuple(column for column in self.later if column != SCENARIO))


def signed(name: str, default: float | None = None) -> Column:
    return Column(name, default=default, low=-limits.MAGNITUDE)


def positive(name: str, high: float = limits.MAGNITUDE) -> Column:
    return Column(name, high=high, above_low=True)


def _ids(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, "id") for name in names)


_PERIOD = Column("period", "integer", low=1)
AVAILABLE_FROM = Column("available_from", "integer", default=1, low=1, since=2)
SCENARIO = Column("scenario", "id", default="", since=3)

_TABLES = (
    TableSchema(
        "microgrids",
        (
            *_ids("microgrid", "substation_bus"),
            Column("base_kv", low=0.001, high=2000),
            Column("substation_kw"),
            Column("substation_kvar"),
        ),
        limits.MICROGRIDS,
        key=("microgrid",),
    ),
    TableSchema(
        "buses",
        (
            *_ids("microgrid", "bus"),
            Column("p_kw"),
            signed("q_kvar"),
            Column("outage_cost_per_kwh"),
            Column("v_min_pu", default=0.9, high=10),
            Column("v_max_pu", default=1.1, high=10, above_low=True),
            signed("q_per_p_min", -0.48),
            signed("q_per_p_max", 0.48),
        ),
        limits.BUSES,
        key=("microgrid", "bus"),
    ),
    TableSchema(
        "lines",
        (
            *_ids("microgrid", "from_bus", "to_bus"),
            Column("r_ohm"),
            Column("x_ohm"),
            Column("max_kw", default=inf),
            Column("max_kvar", default=inf),
        ),
        limits.BUSES,
    ),
    TableSchema(
        "damage",
        (
            *_ids("microgrid", "from_bus", "to_bus"),
            Column("out_from", "integer", default=1, low=1),
            Column("back_in", "integer", default=inf, low=1),
        ),
        limits.BUSES,
        optional=True,
        later=(SCENARIO,),
    ),
    TableSchema(
        "profiles",
        (
            *_ids("microgrid"),
            _PERIOD,
            Column("load_factor", default=1.0, blank_is_default=False),
            Column("price_per_kwh", default=0.0, blank_is_default=False),
        ),
        limits.MICROGRIDS * limits.PERIODS,
        key=("microgrid", "period"),
        optional=True,
        most_bytes=limits.FILE_BYTES,
        later=(SCENARIO,),
    ),
    TableSchema(
        "roads",
        (*_ids("from_node", "to_node"), Column("minutes"), Column("one_way", "flag", False)),
        limits.ROADS,
    ),
    TableSchema(
        "nodes",
        (
            *_ids("node"),
            Column("name", "text", ""),
            signed("x", nan),
            signed("y", nan),
            Column("through", "flag", True),
        ),
        limits.ROADS,
        key=("node",),
        optional=True,
    ),
    TableSchema(
        "stops",
        (*_ids("node"), Column("max_units", "integer", default=inf)),
        limits.STOPS,
        key=("node",),
        optional=True,
    ),
    TableSchema("sites", _ids("microgrid", "bus", "node"), limits.SITES, key=("microgrid", "bus")),
    TableSchema(
        "fleet",
        (
            *_ids("unit"),
            Column("kind", "choice", choices=("wind", "diesel")),
            Column("capacity_kw"),
            *_ids("depot"),
            Column("travel_cost_per_period"),
            Column("co2_kg_per_kwh"),
        ),
        limits.UNITS,
        key=("unit",),
        later=(AVAILABLE_FROM,),
    ),
    TableSchema(
        "hydrogen",
        (
            *_ids("name", "microgrid", "bus"),
            Column("p2h_kw"),
            Column("h2p_kw"),
            positive("p2h_efficiency", high=1),
            positive("h2p_efficiency", high=1),
            positive("p2h_kg_per_kwh"),
            positive("h2p_kwh_per_kg"),
            Column("initial_kg"),
            Column("min_kg"),
            Column("max_kg"),
        ),
        limits.STORES,
        key=("name",),
        optional=True,
    ),
    TableSchema(
        "wind",
        (
            *_ids("scenario"),
            Column("probability", high=1.01),
            *_ids("microgrid"),
            _PERIOD,
            Column("available_kw"),
        ),
        limits.WIND_VALUES,
        key=("scenario", "microgrid", "period"),
        optional=True,
        most_bytes=limits.FILE_BYTES,
    ),
)
TABLES = {table.name: table for table in _TABLES}
