"""The record that is saved beside each table and figure: what made it."""

import json
from hashlib import sha256
from typing import Any

from mwtlib.case import Case
from mwtlib.plan import Plan
from mwtlib.runs.cache import solver_versions

_FORMAT = 2


class RunRecord:
    """Holds no date, duration or path, so that the same run gives the same file."""

    def __init__(self) -> None:
        self.loaded: dict[str, str] = {}  # each case's hash, by its name
        # What each solved case adds to the record. So does each table of another notebook.
        self.parts: dict[str, dict[str, Any]] = {}

    def add_plan(self, case: Case, plan: Plan, asked_gap: float) -> None:
        """Note a solve. How far it got inside `asked_gap` is chance, so that is left out."""
        self.parts[f"{case.fingerprint()} {plan.edits}"] = {
            "engines": [plan.engine],
            "edits": list(plan.edits),
            "status": plan.status,
            "gap": float(f"{max(plan.gap, asked_gap):.2g}"),
            "largest_cost": float(f"{abs(plan.objective):.2g}"),
        }

    def is_covered_by(self, saved: dict[str, Any]) -> bool:
        """Whether a saved record came from every case that this run has loaded."""
        is_readable = saved.get("format") == _FORMAT
        return is_readable and set(self.loaded.values()) <= set(saved["cases"].values())

    def to_json(self, parameters: dict[str, Any], tolerance: dict[str, float | None]) -> bytes:
        """The file's content."""
        parts = [part for part in self.parts.values() if part["status"]]
        inputs = " ".join(sorted([*self.loaded.values(), *self.parts]))
        unproved = [part["status"] for part in parts if part["status"] != "optimal"]
        record = {
            "format": _FORMAT,
            "parameters": parameters,
            "cases": self.loaded,
            "input_hash": sha256(inputs.encode()).hexdigest(),
            "edits": sorted({edit for part in parts for edit in part["edits"]}),
            "versions": solver_versions(),
            "engines": sorted({engine for part in parts for engine in part["engines"]}),
            "status": next(iter(unproved), "optimal") if parts else None,
            "gap": max((part["gap"] for part in parts), default=None),
            "largest_cost": max((part["largest_cost"] for part in parts), default=0),
            "tolerance": tolerance,
        }
        return (json.dumps(record, indent=1, ensure_ascii=False, default=float) + "\n").encode()
