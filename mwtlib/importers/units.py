"""Units and heights as headers state them: `Speed (mph)`, `WS50M`, `Power [W]`, `timeSec`."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from mwtlib.validation.frames import header_key
from mwtlib.wording import refuse


class Unit(NamedTuple):
    size: float  # in m/s, kW, minutes or metres
    spellings: str  # a pattern over `words`


_HOUR = "_(?:per_)?(?:h|hr|hour)(?:_?1)?"
_SECOND = "_(?:per_)?(?:s|sec|second)(?:_?1)?"
# Of two units that would match at one place, the longer stands first.
SPEED = {
    "0.1 m/s": Unit(0.1, f"(?:0_1|tenths(?:_of)?)_(?:m{_SECOND}|ms)"),
    "m/s": Unit(1.0, f"(?:m|met(?:er|re)s?){_SECOND}|ms|mps"),
    "km/h": Unit(1 / 3.6, f"(?:km|kmp|kp|kilomet(?:er|re)s?){_HOUR}|[a-z]*(?:kmp?h|kph)"),
    "mph": Unit(0.44704, f"(?:mi|miles?|mp){_HOUR}|[a-z]*mph|sped"),
    "knots": Unit(
        1852 / 3600, f"(?:nmi?|nautical_miles?){_HOUR}|kn|kts?|s?knts?|[a-z]*knots?|knoten"
    ),
    "ft/s": Unit(0.3048, f"(?:ft|feet){_SECOND}|fps"),
    "cm/s": Unit(0.01, f"cm{_SECOND}"),
}
POWER = {
    "kW": Unit(1.0, "kwe?|kilo_?watts?"),
    "MW": Unit(1000.0, "mwe?|mega_?watts?"),
    "W": Unit(0.001, "w|watts?"),
}
TIME = {
    "s": Unit(1 / 60, "s|secs?|seconds?"),
    "min": Unit(1.0, "mins?|minutes?"),
    "h": Unit(60.0, "h|hrs?|hours?"),
}
_FOOT_M = 0.3048
_SPEED_WORDS = (
    r"\w*speed\w*|w?spd(\d+m\w?)?|ws\d*m?|sknt|sped|velocity|\w*geschwindigkeit|vitesse|velocidad"
)
_NOT_THE_MEAN = r"\w*gust\w*|max\w*|minimum|std\w*|sd|dir\w*|peak|flag|quality|source|uncert|units?"
# A length, but not the "0.1 m" of "0.1 m/s". A mast's boom may follow it, as in Spd80mN.
_HEIGHT = re.compile(
    r"(?<![\d.,])(\d{1,3}(?:[.,]\d\d?)?)[ _-]?(met(?:er|re)s?|m(?-i:[NESW]{1,2})?|ft|f[eo]{2}t)"
    r"(?![a-z]| ?/|[ _.]?s(?:ec)?(?![a-z])|[ _]per)",
    re.IGNORECASE,
)
_HEIGHT_AFTER_UNIT = re.compile(
    r"[(\[](m|ft)[)\]]\W{1,4}(\d{1,3}(?:\.\d\d?)?)(?!\d)", re.IGNORECASE
)
_FACTOR = re.compile(r"\b0[.,]0*1\b|tenths|\b1/10+\b|[x*×] ?10+\b", re.IGNORECASE)


def settled(file: str, argument: str, stated: Any, given: Any) -> Any:
    """What the source states, or else what the caller gave, or None. The two must agree."""
    if not (stated and given):
        return stated or given
    agree = stated == given if isinstance(given, str) else math.isclose(stated, given, rel_tol=0.05)
    if not agree:
        message = f"{argument} is {given!r}, but the source says {stated!r}"
        refuse(file, message, f"Leave {argument} out, or correct the source")
    return stated


def words(header: object) -> str:
    """`WindSpeed (m/s)` as `wind_speed_m_s`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", str(header)[:500])
    return header_key(text.replace("⁻¹", "-1"))


def has(header: object, pattern: str) -> bool:
    """Whether some whole words of the header match."""
    return bool(re.search(f"(?:^|_)(?:{pattern})(?:_|$)", words(header)))


def stated_unit(header: object, units: Mapping[str, Unit]) -> str | None:
    """The unit that a header names. Of several the last counts, as in `10 min mean (s)`."""
    pattern = "|".join(f"({unit.spellings})" for unit in units.values())
    found = list(re.finditer(f"(?<![^_])(?:{pattern})(?![^_])", words(header)))
    unit = list(units)[(found[-1].lastindex or 1) - 1] if found else None
    is_scaled = unit != "0.1 m/s" and _FACTOR.search(str(header)[:500])  # as in `0.1 kn`
    return None if is_scaled else unit


def is_speed(header: str) -> bool:
    """Whether a header names a mean wind speed. `FH = mean speed` is a legend, not a header."""
    is_legend = re.match(r"\W*\w+ += ", header)
    if is_legend or has(header, _NOT_THE_MEAN) or words(header).endswith("_min"):
        return False
    return has(header, _SPEED_WORDS) or bool(stated_unit(header, SPEED) and has(header, "wind|v"))


def stated_height_m(text: str) -> float | None:
    """The height in `WS50M`, `Speed at 260 feet` or `Height (m): 80`, in metres."""
    if found := _HEIGHT.search(text):
        number, unit = found.groups()
    elif found := _HEIGHT_AFTER_UNIT.search(text):
        unit, number = found.groups()
    else:
        return None
    return float(number.replace(",", ".")) * (_FOOT_M if unit[0] in "fF" else 1) or None
