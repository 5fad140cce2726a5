"""Supplies that grow with a count of units, written in steps.

The row supply ≤ W · count gives half a unit half of W, even where a limit ξ is below that. So we
list the mixes of units that a place can hold, each with the supply min(Σ W · count, ξ) that it
really gives. A step is 1 if its mix stands there, and a place takes at most one. For whole counts
nothing changes, and a fraction of a unit gets only its share. This is the multiple-choice model of
Vielma, Ahmed and Nemhauser 2010, "Mixed-integer models for nonseparable piecewise-linear
optimization". Each ξ is read from the program's rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mwtlib.twostage.folding import fold
from mwtlib.twostage.program import Program, mask_of, ranks
from mwtlib.twostage.scenarios import Bounds

_MOST_MIXES = 100  # of several classes: each is a column for every place, so more would be slower


@dataclass(frozen=True)
class Supplies:
    """The limits 0 ≤ supply ≤ each · count, for each place p and class c of units.

    A program that holds all its scenarios has a supply for each of them: that is the axis b.
    """

    count: np.ndarray  # [p, c]: integer columns of the first stage
    supply: np.ndarray  # [p, c, b]: repeated columns
    each: np.ndarray  # [p, c, b, s]
    room: np.ndarray  # [p]: the most units of all classes
    rows: np.ndarray  # the mask of the program's rows that say no more than this
    parts: np.ndarray  # [c, columns]: the supplies of each class, and their aliases
    kinds: list[np.ndarray]  # sets of classes whose parts are alike in the other rows

    def bounds(self, x: np.ndarray) -> Bounds:
        """The limits, once x has given the counts."""
        most = (self.each * x[self.count][..., None, None]).reshape(self.supply.size, -1)
        return Bounds(self.supply.ravel(), np.zeros((len(most), 1)), most)

    def apart(self) -> "Supplies":
        return replace(self, kinds=list(np.arange(len(self.parts))[:, None]))

    def merged(self, program: Program) -> tuple[Program, "Supplies"]:
        """The classes of a kind share one supply, unless they have too many mixes."""
        most, kinds = program.upper[self.count].max(axis=0), []
        for kind in self.kinds:
            has_few = len(_mixes(most[kind], self.room.max())) <= _MOST_MIXES
            kinds += [kind] if has_few else list(kind[:, None])
        if shared := [kind for kind in kinds if len(kind) > 1]:
            program = fold(program, self.parts, np.ones(len(self.parts)), shared)
        return program, replace(self, kinds=kinds)


@dataclass(frozen=True)
class Steps:
    """For each column. At most one of the steps of a choice is taken."""

    choice: np.ndarray
    rank: np.ndarray  # within its choice, from 1; and 0 for a column that is no step

    @classmethod
    def none(cls, columns: int) -> "Steps":
        return cls(np.zeros(columns, int), np.zeros(columns, int))

    def among(self, columns: np.ndarray) -> "Steps":
        return Steps(self.choice[columns], self.rank[columns])


def with_steps(
    program: Program, supplies: Supplies, count: np.ndarray, supply: np.ndarray
) -> tuple[Program, Steps]:
    """The steps come last. `count` and `supply` are the columns of those in this program."""
    places, classes = count.shape
    supply, each = supply.reshape(places, classes, -1), supplies.each.reshape(places, classes, -1)
    most = _implied_upper_bounds(program, supply)
    may_fall = (~program.resists_falling() & (program.lower <= 0))[count]
    steps = Steps.none(len(program.cost))
    for kind in supplies.kinds:
        its_most, most_units = most[:, kind[0]], program.upper[count[:, kind]]
        mixes = _mixes(most_units.max(axis=0), supplies.room.max())
        fits = (mixes <= most_units[:, None]).all(axis=2)
        fits &= mixes.sum(axis=1) <= supplies.room[:, None]
        place, mix = np.nonzero(fits)

        # A mix is left out if it has a unit that adds nothing, and that is free to stay away.
        units, its_each = mixes[mix], each[:, kind][place]  # [step, c] and [step, c, s]
        total = np.einsum("zc,zcs->zs", units, its_each)
        adds = (its_each > 0) & (total[:, None] - its_each < its_most[place, None])
        is_useful = (adds.any(axis=2) | (units == 0) | ~may_fall[:, kind][place]).all(axis=1)
        place, units = place[is_useful], units[is_useful]
        heights = np.minimum(total[is_useful], its_most[place])

        program = _with_choices(program, count[:, kind], supply[:, kind[0]], place, units, heights)
        choice = place + places * kind[0]
        steps = Steps(np.r_[steps.choice, choice], np.r_[steps.rank, ranks(place) + 1])
    return program, steps


def _mixes(most: np.ndarray, room: float) -> np.ndarray:
    """[mix, c]: the ways to fill a place, but for leaving it empty. It stops at too many."""
    mixes = np.zeros((1, 0))
    for its_most in most:
        counts = np.arange(its_most + 1)
        mixes = np.c_[mixes.repeat(len(counts), axis=0), np.tile(counts, len(mixes))]
        mixes = mixes[mixes.sum(axis=1) <= room]
        if len(mixes) > _MOST_MIXES + 1:
            break
    return mixes[1:]


def _with_choices(
    program: Program,
    count: np.ndarray,  # [p, c]
    supply: np.ndarray,  # [p, s]
    place: np.ndarray,  # [step]
    units: np.ndarray,  # [step, c]
    heights: np.ndarray,  # [step, s]
) -> Program:
    step, (sinks, room) = len(program.cost) + np.arange(len(place)), _sinks(program, supply)
    program = program.with_columns(0, 0, 1, len(step))
    highest = np.zeros(supply.shape)
    np.maximum.at(highest, place, heights)
    program.upper[supply] = highest

    def less_the_steps(columns: np.ndarray, amounts: np.ndarray) -> sparse.csr_array:
        """A row for each of `columns`: that column, less the amounts of its place's steps."""
        row = np.arange(columns.size).reshape(columns.shape)
        rows = np.r_[row.ravel(), row[place].ravel()]
        terms = np.r_[columns.ravel(), step.repeat(columns.shape[1])]
        values = np.r_[np.ones(columns.size), -amounts.ravel()]
        entries = values[values != 0], (rows[values != 0], terms[values != 0])
        return sparse.csr_array(entries, (columns.size, len(program.cost)))

    # What no sink takes must fit the room. Or a fifth of a large unit could fill a small room.
    sinks.resize(supply.size, len(program.cost))
    overflows = (highest > room).any(axis=1).repeat(supply.shape[1]) & np.isfinite(room.ravel())
    in_the_room = (less_the_steps(supply, np.minimum(heights, room[place])) + sinks)[overflows]
    limits = sparse.vstack([less_the_steps(supply, heights), in_the_room])
    shape = len(count), len(program.cost)
    at_most_one = sparse.csr_array((np.ones(len(step)), (place, step)), shape)
    program = program.with_rows(less_the_steps(count, units), 0, 0)
    return program.with_rows(limits, -np.inf, 0).with_rows(at_most_one, -np.inf, 1)


def _sinks(program: Program, supply: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """supply + sinks @ x ≤ room, from an equation with no column below 0. A sink's term is ≤ 0."""
    is_fit = (program.row_lower == program.row_upper) & ~program.rows_with(program.lower < 0)
    equations = program.select(slice(None), is_fit)
    terms = equations.matrix[:, supply.ravel()].tocoo()
    found, first = np.unique(terms.col, return_index=True)
    entries = 1 / terms.data[first], (found, terms.row[first])
    chosen, room = sparse.csr_array(entries, terms.shape[::-1]), np.full(supply.size, np.inf)
    room[found] = (chosen @ equations.row_upper)[found].clip(min=0)
    return (chosen @ equations.matrix).minimum(0), room.reshape(supply.shape)


def _implied_upper_bounds(program: Program, columns: np.ndarray) -> np.ndarray:
    """The most that each can be, with the other columns of its rows at their most helpful."""
    is_chosen = mask_of(columns, len(program.cost))
    rows, most = program.select(slice(None), program.rows_with(is_chosen)), program.upper.copy()
    low, high = rows.term_ranges()
    is_its = is_chosen[rows.matrix.indices]
    row, column = rows.row_of_term[is_its], rows.matrix.indices[is_its]
    factor = rows.matrix.data[is_its]
    room_above = (rows.row_upper - rows.row_totals(low))[row]
    room_below = (rows.row_totals(high) - rows.row_lower)[row]
    rise = np.where(factor > 0, room_above, room_below) / abs(factor)
    np.minimum.at(most, column, program.lower[column] + rise)
    return most[columns].clip(min=0)
