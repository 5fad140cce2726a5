"""What mwtlib raises and warns of."""

from dataclasses import dataclass

_MOST_SHOWN = 50


@dataclass(frozen=True)
class Problem:
    """One fault in an input: where it is, what is wrong, and how to mend it."""

    file: str
    message: str
    mend: str
    row: int | None = None  # as an editor or a spreadsheet numbers it
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.message.rstrip('.')}. {self.mend.rstrip('.')}."


class CaseError(ValueError):
    """Bad input. `problems` holds every fault that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems)} problems:"]
        lines += [f"- {problem}" for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"- and {len(self.problems) - _MOST_SHOWN} more")
        return "\n".join(lines)


class CaseWarning(UserWarning):
    """Input that is legal but probably a slip, or that an importer had to leave out."""


class SlowModelWarning(UserWarning):
    """An edit has cost the solver a shortcut, without which a large case takes very long."""


class SolveError(RuntimeError):
    """The solve ended with no plan that can be trusted."""
