"""A network as power-flow tools hold it. Each format's reader fills one in."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from mwtlib.wording import listed, refuse

# The model has no place for these parts, though they may be what keeps a load served.
GENERATOR, CAPACITOR, TAP = "generator", "capacitor", "tap"


@dataclass
class Bus:
    kv: float
    v_min_pu: float  # NaN or 0 where the source gives none
    v_max_pu: float
    kva: complex = 0j
    name: str = ""  # where the source has one besides the id
    left_out: set[str] = field(default_factory=set)  # of GENERATOR, CAPACITOR and TAP


@dataclass(frozen=True)
class Branch:
    """A closed line, switch or transformer."""

    start: str
    end: str
    impedance: complex  # p.u. on 1 MVA, so that it holds at every voltage level
    rating_kva: float = math.inf
    ratio: float = 1.0  # an ideal transformer at the start divides the voltage by this
    in_bank: bool = False  # it may serve one phase, with others beside it for the rest
    highest_tap: float = 1.0  # a regulator can raise the voltage by up to this factor

    @property
    def ends(self) -> tuple[str, str]:
        return self.start, self.end


@dataclass(frozen=True)
class Substation:
    bus: str
    v_pu: float
    kw: float = math.inf
    kvar: float = math.inf


@dataclass
class Network:
    """What is in service in a source, whatever its shape."""

    file: str
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    substations: list[Substation] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # each with its mend

    def refuse(self, message: str, mend: str) -> NoReturn:
        refuse(self.file, message, mend)


def line_names(lines: Iterable[Sequence[str]]) -> str:
    return listed([f"{start}-{end}" for start, end in lines], most=40)
