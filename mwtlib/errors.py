"""What mwtlib raises and warns of."""

from dataclasses import dataclass

MOST_ALIKE = 50  # problems that are spelled out. A check stops at one more of the same kind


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
    """Bad input. `problems` holds each fault that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        count = len(self.problems) if len(self.problems) <= MOST_ALIKE else "The first of many"
        return "\n- ".join([f"{count} problems:", *map(str, self.problems[:MOST_ALIKE])])


class CaseWarning(UserWarning):
    """The input was read, and there is something about it that you should know."""


class SlowModelWarning(UserWarning):
    """An edit has cost the solver a shortcut, without which a large case takes very long."""


class SolveError(RuntimeError):
    """The solve ended with no plan that can be trusted."""


class NotebookError(RuntimeError):
    """A notebook could not be read, or did not run to its end."""
