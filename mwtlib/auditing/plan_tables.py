"""Turn long tables, in any row order, into arrays, and name the cells that break a rule."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

KW = 1e-4  # the tolerance on kW, kvar and kg


class Unreadable(Exception):
    """A table is so broken that its numbers cannot be checked."""


class Axis:
    """The things along one dimension of an array: the rows of a table, known by `keys`."""

    def __init__(self, table: Any, *keys: str) -> None:
        self.table = table
        self.keys = {key: np.asarray(table[key]) for key in keys}
        things = zip(*self.keys.values(), strict=True)
        self._positions = {thing: position for position, thing in enumerate(things)}

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.table[column].to_numpy()

    def locate(self, table: Any, columns: list[str] | None = None) -> np.ndarray:
        """Each row's position on this axis, or -1. `columns` are the table's names for the keys."""
        given = [table[column] for column in columns or self.keys]
        # A plan's tables repeat a few things very many times, so each is looked up only once.
        codes, labels = zip(*map(_numbered, given), strict=True)
        shape = [len(each) for each in labels]
        rows, distinct = codes[0], np.arange(shape[0])
        if len(given) > 1:
            rows, distinct = pd.factorize(np.ravel_multi_index(codes, shape, mode="wrap"))
        places = zip(labels, np.unravel_index(distinct, shape), strict=True)
        things = zip(*(each[at] for each, at in places), strict=True)
        return np.array([self._positions.get(thing, -1) for thing in things], dtype=int)[rows]


def period_axis(periods: int) -> Axis:
    return Axis({"period": np.arange(1, periods + 1)}, "period")


def describe_row(table: Any, keys: Iterable[str], position: int) -> str:
    return ", ".join(f"{key} {np.asarray(table[key])[position]}" for key in keys)


def row_order(name: str, table: pd.DataFrame, axes: list[Axis], values: list[str]) -> np.ndarray:
    """The row of `table` for each cell of the axes. It must have exactly one for each."""
    keys = [key for axis in axes for key in axis.keys]
    absent = [column for column in keys + values if column not in table]
    if absent:
        raise Unreadable(f"{name}: there is no column {', '.join(absent)}")

    cell = np.zeros(len(table), dtype=np.int64)
    for axis in axes:
        position = axis.locate(table)
        if (position < 0).any():
            stranger = describe_row(table, axis.keys, int(position.argmin()))
            raise Unreadable(f"{name}: the case has no {stranger}")
        cell = cell * len(axis) + position

    shape = tuple(len(axis) for axis in axes)
    rows = np.bincount(cell, minlength=int(np.prod(shape))).reshape(shape)
    for fault, wrong in (("more than one row", rows > 1), ("no row", rows == 0)):
        if wrong.any():
            raise Unreadable(f"{name}: there is {fault} for {_place(wrong, axes)}")
    order = np.empty(len(table), dtype=np.int64)
    order[cell] = np.arange(len(table))
    return order.reshape(shape)


def arrays(name: str, table: pd.DataFrame, axes: list[Axis], values: list[str]) -> list[np.ndarray]:
    """The columns `values` as finite arrays over the axes."""
    order = row_order(name, table, axes, values)
    found = []
    for column in values:
        array = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float)[order]
        if not np.isfinite(array).all():
            place = _place(~np.isfinite(array), axes)
            raise Unreadable(f"{name}: {column} is not a finite number at {place}")
        found.append(array)
    return found


def exceeds(rule: str, excess: np.ndarray, axes: list[Axis], tolerance: Any = KW) -> Iterator[str]:
    """One sentence on the worst cell, if `excess` is above the tolerance anywhere."""
    broken = excess > tolerance
    if broken.any():
        size = np.where(broken, excess, 0)
        count = f" (the worst of {broken.sum():,})" if broken.sum() > 1 else ""
        yield f"{rule} by {size.max():.6g} at {_place(size, axes)}{count}"


def outside(
    what: str, value: np.ndarray, low: Any, high: Any, axes: list[Axis], tolerance: float = KW
) -> Iterator[str]:
    yield from exceeds(f"{what} is below its limit", low - value, axes, tolerance)
    yield from exceeds(f"{what} is above its limit", value - high, axes, tolerance)


def _place(score: np.ndarray, axes: list[Axis]) -> str:
    cell = np.unravel_index(score.argmax(), score.shape)
    return ", ".join(describe_row(a.keys, a.keys, int(i)) for a, i in zip(axes, cell, strict=True))


def _numbered(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """A number for each cell, and their labels. A blank has the number -1, and the last label."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.array.categories
    else:
        codes, labels = pd.factorize(np.asarray(column))
    return codes, np.array([*labels.tolist(), None], dtype=object)
