"""Mobile wind turbines and hydrogen stores in microgrid restoration, after Su et al. 2024."""

from importlib import import_module
from typing import Any

__version__ = "0.5.0"

# Each name loads on first use, so that reading a case never waits for CVXPY or matplotlib.
_HOMES = {
    "Case": "case",
    "CaseError": "errors",
    "CaseWarning": "errors",
    "Model": "editing.model",
    "Plan": "plan",
    "SolveError": "errors",
    "WindRecipe": "recipe",
    "ac_check": "auditing.ac",
    "assemble_case": "importers.assemble",
    "audit": "auditing",
    "build_model": "solving.building",
    "combine_cases": "combine",
    "evaluate": "solving.solve",
    "fit_wind": "importers.wind.fit",
    "load_case": "io.load",
    "load_plan": "io.plans",
    "read_feeder": "importers.feeders.read",
    "read_roads": "importers.roads.read",
    "read_wind": "importers.wind.read",
    "reduce_scenarios": "reduction",
    "save_case": "io.save",
    "save_plan": "io.plans",
    "shadow_prices": "solving.prices",
    "solve": "solving.solve",
    "sweep": "sweeps",
    "travel_times": "roads",
    "wind_scenarios": "wind",
}
_SUBMODULES = ("notebook", "plots", "sweeps", "wind")
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mwtlib.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"mwtlib.{name}")
    raise AttributeError(f"module 'mwtlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, *_SUBMODULES]
