"""An injection or a line's status must reach the group that the reader wrote in place of ours."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
from cvxpy.lin_ops.lin_utils import get_id


@dataclass(frozen=True)
class LateChange:
    """A change to what a group reads, made while the edit ran."""

    refusal: str
    term: cp.Expression | None  # what a copy must hold, if the change is an expression
    moment: int = field(default_factory=get_id)  # CVXPY numbers its objects as they are made

    def check(self, rows: list[cp.Constraint]) -> None:
        """Refuse a copy that was written before the change, or that leaves it out."""
        lacks_it = self.term is not None and not _holds(rows, self.term)
        if rows and (lacks_it or min(row.id for row in rows) < self.moment):
            raise ValueError(self.refusal)


def _holds(parts: Iterable[Any], term: cp.Expression) -> bool:
    return any(part is term or _holds(part.args, term) for part in parts)
