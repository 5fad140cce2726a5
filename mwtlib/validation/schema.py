"""The tables of a case: their columns, defaults and ranges."""

from dataclasses import dataclass
from math import inf, nan
from typing import Literal

from mwtlib.validation import limits

FORMAT = 4  # the newest, in which cases are saved
IN_DOUBT = "_in_doubt"  # ends the name of an older format's note that the newest takes for data
_OPTIONAL = ("damage", "profiles", "nodes", "stops", "hydrogen", "wind")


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
    since: int = 1  # in an older format, a column of this name is a note

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "integer")


class TableSchema:
    """What one table of a case may hold."""

    def __init__(
        self,
        name: str,
        *columns: Column,
        key: tuple[str, ...] = (),  # no two rows agree in all of these
        later: tuple[Column, ...] = (),  # columns that a table has only if they were given
    ) -> None:
        self.name, self.file = name, f"{name}.csv"
        self.columns, self.later, self.key = columns, later, key
        self.most_rows, self.optional = limits.ROWS[name], name in _OPTIONAL
        self.names = [column.name for column in columns]
        self.all_names = [column.name for column in columns + later]


def signed(name: str, default: float | None = None) -> Column:
    return Column(name, default=default, low=-limits.MAGNITUDE)


def positive(name: str, high: float = limits.MAGNITUDE) -> Column:
    return Column(name, high=high, above_low=True)


def _ids(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, "id") for name in names)


def _period(name: str, default: float | None = None, since: int = 1) -> Column:
    return Column(name, "integer", default, low=1, since=since)


AVAILABLE_FROM = _period("available_from", 1)
SCENARIO = Column("scenario", "id", default="", since=3)  # a blank means every scenario
CLOSURE = _period("out_from", nan, since=4), _period("back_in", inf, since=4)  # of a road
LINE = ("microgrid", "from_bus", "to_bus")
BY_SCENARIO = ("damage", "profiles")

_TABLES = (
    TableSchema(
        "microgrids",
        *_ids("microgrid", "substation_bus"),
        Column("base_kv", low=0.001, high=2000),
        Column("substation_kw"),
        Column("substation_kvar"),
        key=("microgrid",),
    ),
    TableSchema(
        "buses",
        *_ids("microgrid", "bus"),
        Column("p_kw"),
        signed("q_kvar"),
        Column("outage_cost_per_kwh"),
        Column("v_min_pu", default=0.9, high=10),
        Column("v_max_pu", default=1.1, high=10, above_low=True),
        signed("q_per_p_min", -0.48),
        signed("q_per_p_max", 0.48),
        key=("microgrid", "bus"),
    ),
    TableSchema(
        "lines",
        *_ids(*LINE),
        Column("r_ohm"),
        Column("x_ohm"),
        Column("max_kw", default=inf),
        Column("max_kvar", default=inf),
    ),
    TableSchema(
        "damage", *_ids(*LINE), _period("out_from", 1), _period("back_in", inf), later=(SCENARIO,)
    ),
    TableSchema(
        "profiles",
        *_ids("microgrid"),
        _period("period"),
        Column("load_factor", default=1.0, blank_is_default=False),
        Column("price_per_kwh", default=0.0, blank_is_default=False),
        key=("microgrid", "period"),
        later=(SCENARIO,),
    ),
    TableSchema(
        "roads",
        *_ids("from_node", "to_node"),
        Column("minutes"),
        Column("one_way", "flag", False),
        later=CLOSURE,
    ),
    TableSchema(
        "nodes",
        *_ids("node"),
        Column("name", "text", ""),
        signed("x", nan),
        signed("y", nan),
        Column("through", "flag", True),
        key=("node",),
    ),
    TableSchema("stops", *_ids("node"), Column("max_units", "integer", inf), key=("node",)),
    TableSchema("sites", *_ids("microgrid", "bus", "node"), key=("microgrid", "bus")),
    TableSchema(
        "fleet",
        *_ids("unit"),
        Column("kind", "choice", choices=("wind", "diesel")),
        Column("capacity_kw"),
        *_ids("depot"),
        Column("travel_cost_per_period"),
        Column("co2_kg_per_kwh"),
        key=("unit",),
        later=(AVAILABLE_FROM,),
    ),
    TableSchema(
        "hydrogen",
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
        key=("name",),
    ),
    TableSchema(
        "wind",
        *_ids("scenario"),
        Column("probability", high=1.01),
        *_ids("microgrid"),
        _period("period"),
        Column("available_kw"),
        key=("scenario", "microgrid", "period"),
    ),
)
TABLES = {table.name: table for table in _TABLES}
