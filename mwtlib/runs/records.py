"""The record that is saved beside each table and figure: what went in, and how well it solved."""

import json
from collections.abc import Collection
from hashlib import sha256
from typing import Any

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe
from mwtlib.runs.cache import solver_versions
from mwtlib.runs.digits import significant
from mwtlib.solving.options import Options

_GAP_DIGITS = 2


class RunRecord:
    """Holds no date, duration or path, so that the same run gives the same file."""

    def __init__(self) -> None:
        self._cases: dict[tuple[str, str], dict[str, Any]] = {}
        self._solves: dict[tuple[str, ...], dict[str, Any]] = {}
        self._departures: dict[str, str] = {}  # by case: how its latest solve left the paper
        self.inputs: dict[str, float] = {}  # what the results rest on, besides the cases

    def add_case(self, case: Case) -> str:
        """Note a case as an input, and return its hash."""
        fingerprint, wind = case.fingerprint(), case.wind
        seed = wind.seed if isinstance(wind, WindRecipe) else None
        self._cases[case.name, fingerprint] = {"name": case.name, "hash": fingerprint, "seed": seed}
        return fingerprint

    def add_plan(self, label: str, case: Case, plan: Plan, edited: bool, asked_gap: float) -> None:
        """Note a solve. It replaces an earlier one of the same case that was solved alike.

        How far a search gets inside `asked_gap` is chance, and differs between processors. So the
        record has that gap, and the bound that goes with it, unless the plan's own is wider.
        """
        fingerprint = self.add_case(case)
        gap = max(plan.gap, asked_gap)
        bound = min(plan.bound, plan.objective - gap * abs(plan.objective))
        solve: dict[str, Any] = {
            "label": label,
            "hash": fingerprint,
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
        self._add_solve(solve)
        loose = "" if Options().proves(plan.objective, plan.bound) else "the gap is wider"
        self._departures[fingerprint] = "the model is edited" if edited or plan.edits else loose

    def setting(self) -> str:
        """A hash of the cases that were solved, and of the other inputs."""
        content = [sorted(self._departures), sorted(self.inputs.items())]
        return sha256(json.dumps(content).encode()).hexdigest()[:16]

    def departure(self, settings: Collection[str]) -> str:
        """Why this run is not one of those settings, solved as the paper's are; else empty."""
        other = "" if self.setting() in settings else "the cases or parameters were changed"
        return next(filter(None, self._departures.values()), other)

    def covered_by(self, other: dict[str, Any]) -> bool:
        """Whether a saved record has every case that this one has, and knows its setting."""
        saved = {case["hash"] for case in other["cases"]}
        return "setting" in other and all(case_hash in saved for _, case_hash in self._cases)

    def add_solves(self, other: dict[str, Any]) -> None:
        """Note the solves of a saved record, whose results are about to be used."""
        for solve in other["solves"]:
            self._add_solve(solve)

    def _add_solve(self, solve: dict[str, Any]) -> None:
        key = tuple(solve.get(part, "") for part in ("label", "hash", "method", "solver", "engine"))
        self._solves[key] = solve

    def to_json(self, seed: int | None) -> bytes:
        """The file's content. `seed` is the notebook's own, for what it draws at random."""
        cases, solves = list(self._cases.values()), list(self._solves.values())
        hashes = sorted({case["hash"] for case in cases})
        unproved = [solve["status"] for solve in solves if solve["status"] != "optimal"]
        record = {
            "format": 1,
            "input_hash": sha256(" ".join(hashes).encode()).hexdigest(),
            "setting": self.setting(),
            "seed": {"notebook": seed, "wind": sorted({case["seed"] for case in cases} - {None})},
            "versions": solver_versions(),
            "engines": sorted({solve["engine"] for solve in solves if solve.get("engine")}),
            "status": next(iter(unproved), "optimal") if solves else None,
            "gap": max((solve["gap"] for solve in solves), default=None),
            "cases": cases,
            "solves": solves,
        }
        return (json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n").encode()
