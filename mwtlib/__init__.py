"""Mobile wind turbines and hydrogen stores in microgrid restoration, after Su et al. 2024."""

from mwtlib.errors import CaseError, CaseWarning, SolveError
from mwtlib.plan import Plan
from mwtlib.recipe import WindRecipe

__all__ = [
    "CaseError",
    "CaseWarning",
    "Plan",
    "SolveError",
    "WindRecipe",
]
