"""The second stage of one scenario as a program, and what its columns stand for.

A supply is one kind of power at one site in one period, numbered by its place in a (kind, T, I)
array. Wind enters only through the upper bounds of the supplies and of the rows of eq. (35), so one
program serves every scenario. It falls into blocks that share no row. A block with no supply of
wind is the same in every scenario, so it is solved only once.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from mwtlib.twostage import Program

# The kinds of supply. A surplus is power beyond an island's load, which only an electrolyser can
# take. It is set apart while routing, and a dispatch has only the first two kinds.
WIND, DIESEL, WIND_SURPLUS, DIESEL_SURPLUS = range(4)
DISPATCH_KINDS, ROUTING_KINDS = 2, 4
NO_WIND = -1


class Role(IntEnum):
    """What a column stands for. The comment says what its `item` numbers."""

    OTHER = 0
    SUPPLY = 1  # supply
    P2H = 2  # (T, H)
    H2P = 3  # (T, H)
    SERVED_KW = 4  # node; in an island that is not wired, the first node at that price
    SERVED_KVAR = 5  # node
    GENERATION_KVAR = 6  # node
    SUBSTATION_KVAR = 7  # (T, G)


Solution = dict[Role, np.ndarray]  # (S, items) for each role


@dataclass(frozen=True)
class Stage:
    program: Program
    role: np.ndarray  # (columns,)
    item: np.ndarray  # (columns,)
    block: np.ndarray  # (columns,)
    has_wind: np.ndarray  # (columns,): whether its block differs between scenarios
    wind_cell: np.ndarray  # (rows,): its upper bound's place in a (T, G) array of ξ, or NO_WIND

    @property
    def has_supply(self) -> np.ndarray:
        """(columns,): whether units can feed its block."""
        return np.isin(self.block, self.block[self.role == Role.SUPPLY])

    def select(self, columns: np.ndarray) -> "Stage":
        """A mask of columns that covers whole blocks, with their rows and no constant."""
        rows = np.flatnonzero(abs(self.program.matrix) @ columns)
        return Stage(
            program=replace(self.program.select(np.flatnonzero(columns), rows), constant=0.0),
            role=self.role[columns],
            item=self.item[columns],
            block=self.block[columns],
            has_wind=self.has_wind[columns],
            wind_cell=self.wind_cell[rows],
        )

    def parts(self, probability: np.ndarray) -> list[tuple["Stage", np.ndarray]]:
        """The blocks without wind and those with it, each with the weights of its copies."""
        both = (~self.has_wind, np.ones(1)), (self.has_wind, probability)
        return [(self.select(columns), weights) for columns, weights in both if columns.any()]

    def in_scenarios(self, wind_kw: np.ndarray) -> Program:
        """One copy of the program for each scenario of a (scenarios, T, G) array of ξ."""
        program, copies = self.program, len(wind_kw)
        limit_kw = wind_kw.reshape(copies, -1)[:, self.wind_cell]
        row_upper = np.where(self.wind_cell == NO_WIND, program.row_upper, limit_kw).ravel()
        return replace(program.repeated(copies), row_upper=row_upper, constant=0.0)
