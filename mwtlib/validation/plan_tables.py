"""Turn long tables, in any row order, into arrays, and name the cells that break a rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

KW = 1e-4  # the tolerance on kW, kvar and kg


class Unreadable(Exception):
    """A table is so broken that its numbers cannot be checked."""


@dataclass(frozen=True)
class Axis:
    """The things along one dimension of an array, one for each row of `keys`."""

    keys: pd.DataFrame

    def __len__(self) -> int:
        return len(self.keys)

    def locate(self, table: pd.DataFrame, columns: list[str] | None = None) -> np.ndarray:
        """Each row's position on this axis, or -1. `columns` are the table's names for the keys."""
        ours, labels_by_key = self._numbered
        theirs = np.zeros(len(table), dtype=np.int64)
        for labels, column in zip(labels_by_key, columns or self.keys, strict=True):
            theirs = theirs * (len(labels) + 1) + _codes(table[column], labels) + 1
        return theirs - 1 if len(labels_by_key) == 1 else ours.get_indexer(theirs)

    @cached_property
    def _numbered(self) -> tuple[pd.Index, list[pd.Index]]:
        """A number for each thing, with a digit for each key, and each key's labels."""
        numbers, labels_by_key = np.zeros(len(self), dtype=np.int64), []
        for key in self.keys:
            codes, labels = pd.factorize(self.keys[key])
            numbers = numbers * (len(labels) + 1) + codes + 1  # 0 stands for an unknown label
            labels_by_key.append(labels)
        return pd.Index(numbers), labels_by_key


def period_axis(periods: int) -> Axis:
    return Axis(pd.DataFrame({"period": np.arange(1, periods + 1)}))


def describe_row(table: pd.DataFrame, position: int) -> str:
    return ", ".join(f"{column} {table[column].iloc[position]}" for column in table)


def row_order(name: str, table: pd.DataFrame, axes: list[Axis], values: list[str]) -> np.ndarray:
    """The row of `table` for each cell of the axes. It must have exactly one for each."""
    keys = [str(key) for axis in axes for key in axis.keys]
    absent = [column for column in keys + values if column not in table]
    if absent:
        raise Unreadable(f"{name}: there is no column {', '.join(absent)}")

    cell = np.zeros(len(table), dtype=np.int64)
    for axis in axes:
        position = axis.locate(table)
        if (position < 0).any():
            stranger = describe_row(table[list(axis.keys)], int(position.argmin()))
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


def exceeds(
    rule: str, excess: np.ndarray, axes: list[Axis], tolerance: ArrayLike = KW
) -> Iterator[str]:
    """One sentence on the worst cell, if `excess` is above the tolerance anywhere."""
    broken = excess > np.asarray(tolerance)
    if broken.any():
        size = np.where(broken, excess, 0)
        count = f" (the worst of {broken.sum():,})" if broken.sum() > 1 else ""
        yield f"{rule} by {size.max():.6g} at {_place(size, axes)}{count}"


def outside(
    what: str,
    value: np.ndarray,
    low: np.ndarray | float,
    high: np.ndarray | float,
    axes: list[Axis],
    tolerance: float = KW,
) -> Iterator[str]:
    yield from exceeds(f"{what} is below its limit", low - value, axes, tolerance)
    yield from exceeds(f"{what} is above its limit", value - high, axes, tolerance)


def _place(score: np.ndarray, axes: list[Axis]) -> str:
    cell = np.unravel_index(score.argmax(), score.shape)
    return ", ".join(describe_row(axis.keys, int(i)) for axis, i in zip(axes, cell, strict=True))


def _codes(column: pd.Series, labels: pd.Index) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = np.append(labels.get_indexer(column.cat.categories), -1)  # code -1 is a blank
        return known[column.cat.codes.to_numpy()]
    return labels.get_indexer(pd.Index(column))
