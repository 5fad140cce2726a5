"""The `[wind]` section of a case."""

from dataclasses import dataclass


class DefaultCurve(tuple[float, ...]):
    """Equal to the same numbers typed out, but it shows that nobody chose them."""


@dataclass(frozen=True, kw_only=True)
class WindRecipe:
    """How to draw wind scenarios: Weibull speeds through a power curve, then reduced."""

    shape: float
    scale_ms: float
    location_ms: float = 0.0  # shifts every speed that is not calm; below zero is calm
    calm_share: float = 0.0
    autocorrelation: float = 0.0  # between one period and the next, of the Gaussian copula
    correlation: float = 0.0  # between any two microgrids, likewise
    curve_ms: tuple[float, ...] = (4.0, 11.3, 25.0)  # linear between points, no power outside
    curve_kw: tuple[float, ...] = DefaultCurve((0.0, 50.0, 50.0))
    multiplier: float = 1.0  # ξ of eq. (35) is this many times the curve's power
    samples: int = 500
    keep: int = 20
    seed: int = 0
