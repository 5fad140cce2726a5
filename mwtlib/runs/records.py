"""The record that is saved beside each table and figure: what went in, and how well it solved."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe
from mwtlib.runs.cache import solver_versions
from mwtlib.runs.digits import significant
from mwtlib.solving.options import Options

_GAP_DIGITS = 2


class CellRun(NamedTuple):
    """One run of one of a notebook's cells."""

    cell: str
    request: str


@dataclass(frozen=True)
class _Solve:
    run: CellRun
    case: dict[str, Any]
    entry: dict[str, Any]
    departure: str  # how it left the paper's setting, if it did


class RunRecord:
    """Holds no date, duration or path, so that the same run gives the same file."""

    def __init__(self) -> None:
        self._loaded: list[dict[str, Any]] = []
        self._solves: list[_Solve] = []
        self._borrowed: list[dict[str, Any]] = []  # the solves behind other notebooks' tables
        self.inputs: dict[str, float] = {}  # what the results rest on, besides the cases

    def add_case(self, case: Case) -> None:
        """Note a case as an input."""
        self._loaded.append(_described(case))

    def forget_earlier_runs(self, run: CellRun) -> None:
        """The cell has solved anew, so what it solved before no longer stands behind any result."""
        self._solves = [s for s in self._solves if s.run == run or s.run.cell != run.cell]

    def add_plan(
        self, run: CellRun, label: str, case: Case, plan: Plan, edited: bool, asked_gap: float
    ) -> None:
        """Note a solve. It replaces an earlier one of the same case that was solved alike.

        How far a search gets inside `asked_gap` is chance, and differs between processors. So the
        record has that gap, and the bound that goes with it, unless the plan's own is wider.
        """
        described = _described(case)
        gap = max(plan.gap, asked_gap)
        bound = min(plan.bound, plan.objective - gap * abs(plan.objective))
        solve: dict[str, Any] = {
            "label": label,
            "hash": described["hash"],
            "method": plan.method,
            "solver": plan.solver,
            "engine": plan.engine,
            "status": plan.status,
            "objective": significant(plan.objective),
            "bound": significant(bound),
            "gap": significant(gap, _GAP_DIGITS),
        }
        if plan.edits:
            solve["edits"] = plan.edits
        loose = "" if Options().goal.proves(plan.objective, plan.bound) else "the gap is wider"
        departure = "the model is edited" if edited or plan.edits else loose
        self._solves.append(_Solve(run, described, solve, departure))

    def setting(self) -> str:
        """A hash of the cases that were solved, and of the other inputs."""
        content = [
            sorted({solve.case["hash"] for solve in self._solves}),
            sorted(self.inputs.items()),
        ]
        return sha256(json.dumps(content).encode()).hexdigest()[:16]

    def departure(self, settings: Collection[str]) -> str:
        """Why this run is not one of those settings, solved as the paper's are; else empty."""
        other = "" if self.setting() in settings else "the cases or parameters were changed"
        latest = {solve.case["hash"]: solve.departure for solve in self._solves}
        return next(filter(None, latest.values()), other)

    def covered_by(self, other: dict[str, Any]) -> bool:
        """Whether a saved record has every case that this one has, and knows its setting."""
        saved = {case["hash"] for case in other["cases"]}
        return "setting" in other and all(case["hash"] in saved for case in self._cases())

    def add_solves(self, other: dict[str, Any]) -> None:
        """Note the solves of a saved record, whose results are about to be used."""
        self._borrowed += other["solves"]

    def _cases(self) -> list[dict[str, Any]]:
        return _latest([*self._loaded, *(solve.case for solve in self._solves)], "name", "hash")

    def to_json(self, seed: int | None, parameters: dict[str, Any]) -> bytes:
        """The file's content. `seed` is the notebook's own, for what it draws at random."""
        entries = [*self._borrowed, *(solve.entry for solve in self._solves)]
        cases = self._cases()
        solves = _latest(entries, "label", "hash", "method", "solver", "engine")
        hashes = sorted({case["hash"] for case in cases})
        unproved = [solve["status"] for solve in solves if solve["status"] != "optimal"]
        record = {
            "format": 1,
            "input_hash": sha256(" ".join(hashes).encode()).hexdigest(),
            "setting": self.setting(),
            **({"parameters": parameters} if parameters else {}),
            "seed": {"notebook": seed, "wind": sorted({case["seed"] for case in cases} - {None})},
            "versions": solver_versions(),
            "engines": sorted({solve["engine"] for solve in solves if solve.get("engine")}),
            "status": next(iter(unproved), "optimal") if solves else None,
            "gap": max((solve["gap"] for solve in solves), default=None),
            "cases": cases,
            "solves": solves,
        }
        return (json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n").encode()


def _described(case: Case) -> dict[str, Any]:
    seed = case.wind.seed if isinstance(case.wind, WindRecipe) else None
    return {"name": case.name, "hash": case.fingerprint(), "seed": seed}


def _latest(entries: list[dict[str, Any]], *keys: str) -> list[dict[str, Any]]:
    """Of the entries that agree in those keys, the last."""
    return list({tuple(map(entry.get, keys)): entry for entry in entries}.values())
