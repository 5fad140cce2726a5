"""The record that is saved beside each table and figure: what went in, and how well it solved."""

import json
import platform
from hashlib import sha256
from typing import Any

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe
from mwtlib.runs.cache import solver_versions


class Record:
    """Holds no date, duration or path, so that the same run gives the same file."""

    def __init__(self) -> None:
        self._cases: dict[tuple[str, str], dict[str, Any]] = {}
        self._solves: dict[tuple[str, ...], dict[str, Any]] = {}

    def add_case(self, case: Case) -> str:
        """Note a case as an input, and return its hash."""
        fingerprint, wind = case.fingerprint(), case.wind
        seed = wind.seed if isinstance(wind, WindRecipe) else None
        self._cases[case.name, fingerprint] = {"name": case.name, "hash": fingerprint, "seed": seed}
        return fingerprint

    def add_plan(self, label: str, case: Case, plan: Plan) -> None:
        """Note a solve. It replaces an earlier one of the same label, case, method and solver."""
        fingerprint = self.add_case(case)
        shown = ("method", "solver", "status", "objective", "bound", "gap")
        self._solves[label, fingerprint, plan.method, plan.solver] = {
            "label": label,
            "hash": fingerprint,
            **{key: getattr(plan, key) for key in shown},
        }

    def covered_by(self, other: dict[str, Any]) -> bool:
        """Whether a saved record has every case that this one has."""
        return {case_hash for _, case_hash in self._cases} <= {c["hash"] for c in other["cases"]}

    def add_solves(self, other: dict[str, Any]) -> None:
        """Note the solves of a saved record, whose results are about to be used."""
        for solve in other["solves"]:
            self._solves[solve["label"], solve["hash"], solve["method"], solve["solver"]] = solve

    def to_json(self, seed: int | None) -> bytes:
        """The file's content. `seed` is the notebook's own, for what it draws at random."""
        cases, solves = list(self._cases.values()), list(self._solves.values())
        hashes = sorted({case["hash"] for case in cases})
        unproved = [solve["status"] for solve in solves if solve["status"] != "optimal"]
        record = {
            "format": 1,
            "input_hash": sha256(" ".join(hashes).encode()).hexdigest(),
            "seed": {"notebook": seed, "wind": sorted({case["seed"] for case in cases} - {None})},
            "versions": {"python": platform.python_version(), **solver_versions()},
            "status": next(iter(unproved), "optimal") if solves else None,
            "gap": max((solve["gap"] for solve in solves), default=None),
            "cases": cases,
            "solves": solves,
        }
        return (json.dumps(record, indent=1, ensure_ascii=False, default=str) + "\n").encode()
