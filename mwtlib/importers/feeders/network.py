"""A network as power-flow tools hold it. Each format's reader fills one in."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from mwtlib.validation import limits
from mwtlib.wording import listed, refuse


class Part:
    """The model has no place for these, though they may be what keeps a load served."""

    GENERATOR, CAPACITOR, TAP = "generator", "capacitor", "tap"


@dataclass
class Bus:
    kv: float
    v_min_pu: float  # NaN or 0 where the source gives none
    v_max_pu: float
    kva: complex = 0j
    name: str = ""  # where the source has one besides the id
    left_out: set[str] = field(default_factory=set)  # each is a `Part`


@dataclass(frozen=True)
class Branch:
    """A closed line, switch or transformer."""

    start: str
    end: str
    impedance: complex  # p.u. on 1 MVA, so that it holds at every voltage level
    rating_kva: float = math.inf
    ratio: float = 1.0  # an ideal transformer at the start divides the voltage by this
    in_bank: bool = False  # it may serve one phase, with others beside it for the rest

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

    def leave_out(self, part: str, buses: Iterable[str]) -> None:
        """Mark the buses that have such a part, and name it for the warning."""
        if names := list(dict.fromkeys(buses)):
            self.left_out.append(f"the {part} at bus {listed(names)}")
        for name in names:
            self.buses[name].left_out.add(part)

    def check(self) -> None:
        """Refuse the values that the tables cannot be worked out from. A case checks the rest."""
        if bad := [name for name, bus in self.buses.items() if not 0 < bus.kv < limits.MAGNITUDE]:
            self.refuse(f"bus {listed(bad)} has no base voltage", "Give it its line-to-line kV")
        for branch in self.branches:
            z, ratio, kva = branch.impedance, branch.ratio, branch.rating_kva
            is_finite = abs(z.real) + abs(z.imag) < limits.MAGNITUDE
            if not (is_finite and 1e-3 < ratio < 1e3 and kva >= 0):
                message = f"branch {line_names([branch.ends])} has {z:g} p.u., {kva:g} kVA"
                self.refuse(f"{message} and the ratio {ratio:g}", "Give it ordinary numbers")
        if not self.substations:
            mend = "Mark its bus: type 3 in MATPOWER, an ext_grid in pandapower, or a Vsource"
            self.refuse("there is no substation in service", mend)
        for station in self.substations:
            if not (0 < station.v_pu < 2 and station.kw >= 0 and station.kvar >= 0):
                message = f"the substation at bus {station.bus} has an impossible voltage or limit"
                self.refuse(message, "Give it a voltage near 1 p.u., and limits of 0 or more")


def line_names(lines: Iterable[Sequence[str]]) -> str:
    return listed([f"{start}-{end}" for start, end in lines], most=40)
