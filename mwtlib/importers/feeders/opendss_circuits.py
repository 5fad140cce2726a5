"""An OpenDSS circuit as its balanced equivalent.

An element on n of the three phases carries its whole load on those, so it stands for a balanced
one with 3/n times its impedance and n/3 times its rating.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from mwtlib.errors import CaseError
from mwtlib.importers.feeders.network import Branch, Bus, Network, Part, Substation
from mwtlib.importers.feeders.opendss_objects import Circuit
from mwtlib.importers.feeders.opendss_scripts import read_circuit
from mwtlib.wording import listed, quoted, refuse

_DEFAULT_OVERLOAD = 1.1  # unless told, OpenDSS rates a transformer at this many times its kVA
_OPPOSED = -0.9  # a cosine: the legs of a 120/240 V service have -1, and two phases -0.5
_WHOLE_MATRIX = 2
_NEAR_BASE = 0.1  # a winding this near to one of the VoltageBases is at that level


@dataclass(frozen=True)
class _Link:
    """A line or transformer, before the voltage levels are known."""

    start: str
    end: str
    phases: int
    impedance: complex  # of a line in ohm; of a transformer in p.u. on 1 MVA
    rating: float  # of a line in A; of a transformer in kVA
    kv: tuple[float, float] | None = None  # of a transformer's windings, line to line
    taps: tuple[float, float] = (1.0, 1.0)


def opendss_network(path: Path) -> Network:
    """The network that a master file defines."""
    circuit, network = read_circuit(path), Network(str(path))
    try:
        circuit.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        with np.errstate(all="ignore"):  # what is not finite is refused later, by its place
            _fill(network, circuit)
    except CaseError:
        raise
    except (circuit.dss.DSSException, ValueError, ArithmeticError, IndexError) as error:
        message = f"its circuit cannot be built: {' '.join(str(error).split())[:200]}"
        refuse(network.file, message, "Check that it solves in OpenDSS")
    return network


def _fill(network: Network, circuit: Circuit) -> None:
    dss = circuit.dss
    loads = _loads(dss)
    with suppress(dss.DSSException):  # a circuit with no solution can still be read
        dss.Text.Command("calcvoltagebases")  # solves it with no load, for the phases' angles
    dss.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
    links = [*_lines(dss, network), *_transformers(dss, network)]
    sources = {}
    for source in _closed(dss, dss.Vsources):
        [(bus, nodes), *_] = _terminals(dss)
        sources[bus] = source.BasekV() * (math.sqrt(3) if len(nodes) == 1 else 1)
        network.substations.append(Substation(bus, source.PU()))
    levels = _levels(sources, links, [kv for kv in circuit.voltage_bases if kv])
    # A bus that no source feeds has no level of its own.
    fallback = min((kv for kv in levels.values() if kv >= 1), default=1.0)
    for name in dss.Circuit.AllBusNames():
        network.buses[name] = Bus(levels.get(name, fallback), math.nan, math.nan)
    for bus, kva in loads:
        network.buses[bus].kva += kva
    network.branches += (_branch(link, network.buses) for link in links)
    _name_what_is_left_out(network, circuit)


def _name_what_is_left_out(network: Network, circuit: Circuit) -> None:
    dss = circuit.dss
    capacitors = (_terminals(dss) for _ in _closed(dss, dss.Capacitors))
    # One between two buses is in series, and so a line.
    shunts = (ends[0][0] for ends in capacitors if ends[0][0] == ends[-1][0])
    network.leave_out(Part.CAPACITOR, shunts)
    regulated = {control.Transformer().lower() for control in dss.RegControls}  # the enabled ones
    regulators = (u for u in _closed(dss, dss.Transformers) if u.Name().lower() in regulated)
    network.leave_out(Part.TAP, (_terminals(dss)[1][0] for _ in regulators))
    for bus in network.buses.keys() & circuit.supplied_buses():
        network.buses[bus].left_out.add(Part.GENERATOR)
    network.left_out += circuit.left_out()
    network.left_out.append(
        "the imbalance between phases, the loads' dependence on voltage, line charging, "
        "no-load losses, and the source's impedance"
    )


def _loads(dss: Any) -> list[tuple[str, complex]]:
    """Each load's bus, and the kVA that it draws in a snapshot at its rated voltage.

    The engine scales a load by LoadMult and by its growth up to Year, each by rules of its own. It
    does not tell the factor, but the load's admittance is in proportion to it. So the admittance
    is taken as the script leaves it, and again with no scaling.
    """
    loads = [
        (_terminals(dss)[0][0], complex(load.kW(), load.kvar())) for load in _closed(dss, dss.Loads)
    ]
    if not loads or (dss.Solution.LoadMult() == 1 and dss.Solution.Year() == 0):
        return loads
    scaled = _load_admittances(dss)
    dss.Text.Command("set loadmult=1 year=0")
    factors = [
        round((one / plain).real, 9) if plain else 1.0
        for one, plain in zip(scaled, _load_admittances(dss), strict=True)
    ]
    return [(bus, kva * factor) for (bus, kva), factor in zip(loads, factors, strict=True)]


def _load_admittances(dss: Any) -> list[complex]:
    dss.Text.Command("batchedit load..* model=1")  # an edit makes the engine compute them anew
    dss.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
    return [complex(*dss.CktElement.YPrim()[:2]) for _ in _closed(dss, dss.Loads)]


def _closed(dss: Any, elements: Any) -> Iterator[Any]:
    """Make each enabled element the active one, unless a terminal of it is open."""
    element = dss.CktElement
    for each in elements:
        phases = range(1, element.NumPhases() + 1)
        terminals = range(1, element.NumTerminals() + 1)
        is_open = any(all(element.IsOpen(t, phase) for phase in phases) for t in terminals)
        if element.Enabled() and not is_open:
            yield each


def _terminals(dss: Any) -> list[tuple[str, list[int]]]:
    """Each terminal's bus, and which of its conductors are on a phase."""
    element = dss.CktElement
    nodes = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1))
    return [
        (bus.partition(".")[0].lower(), [k for k, node in enumerate(row) if 1 <= node <= 3])
        for bus, row in zip(element.BusNames(), nodes, strict=True)
    ]


def _lines(dss: Any, network: Network) -> Iterator[_Link]:
    """Lines, and the reactors and capacitors that are in series."""
    element, shunts = dss.CktElement, []
    for kind in (dss.Lines, dss.Reactors, dss.Capacitors):
        for _ in _closed(dss, kind):
            (start, near), (end, _) = (ends := _terminals(dss))[0], ends[-1]
            if start == end:
                if near and kind is not dss.Capacitors:
                    shunts.append(element.Name())
                continue
            live = [k for k in near if not (element.IsOpen(1, k + 1) or element.IsOpen(2, k + 1))]
            if live:
                amps = element.NormalAmps()
                rating = amps if amps > 0 else math.inf
                yield _Link(start, end, len(live), _ohm_per_phase(element, live), rating)
    if shunts:
        network.left_out.append(f"the shunt {listed(shunts)}")


def _ohm_per_phase(element: Any, live: list[int]) -> complex:
    """The mean impedance that a phase sees when all the line's phases carry a like current."""
    size = element.NumConductors()
    admittance = np.array(element.YPrim()).view(complex).reshape(2 * size, -1)
    # Inverting the phases' part alone takes the neutrals as grounded.
    z = np.linalg.inv(-admittance[:size, size:][np.ix_(live, live)])
    own, mutual = np.trace(z), z.sum() - np.trace(z)
    # A mutual impedance counts by the cosine of the angle between the two currents.
    cosine = -1 if _has_opposed_legs(element, live) else -1 / 2
    return complex(np.round((own + cosine * mutual) / len(live), 12))


def _has_opposed_legs(element: Any, live: list[int]) -> bool:
    """Whether its two voltages are 180 degrees apart, as behind a centre-tapped transformer."""
    if len(live) != 2:
        return False
    one, other = np.array(element.Voltages()).view(complex)[live]
    return bool((one * other.conjugate()).real < _OPPOSED * abs(one * other))


def _transformers(dss: Any, network: Network) -> Iterator[_Link]:
    for unit in _closed(dss, dss.Transformers):
        terminals, phases = _terminals(dss), dss.CktElement.NumPhases()
        windings = []
        for number, (_, live) in enumerate(terminals, start=1):
            unit.Wdg(number)
            to_ground = phases == 1 and len(live) < 2
            kv = unit.kV() * (math.sqrt(3) if to_ground else 1)
            windings.append((kv, unit.Tap(), unit.R(), unit.kVA()))
        buses = [bus for bus, _ in terminals]
        kv, taps, r, kva = zip(*windings, strict=True)
        percent = complex(r[0] + r[1], unit.Xhl())
        if len(buses) == 3 and buses[1] == buses[2]:  # a centre tap: each half carries half
            percent = complex(r[0] + (r[1] + r[2]) / 4, (unit.Xhl() + unit.Xht()) / 2)
            percent -= 0.25j * unit.Xlt()
        elif len(buses) > 2:
            message = f"transformer {quoted(unit.Name())} has {len(buses)} windings"
            network.refuse(message, "Replace it with transformers of two")
        if buses[0] != buses[1]:
            per_mva = percent / 100 / (kva[0] / 1000)
            rating = float(dss.Properties.Value("normhkva"))
            if math.isclose(rating, _DEFAULT_OVERLOAD * kva[0], rel_tol=1e-4):
                rating = kva[0]
            yield _Link(buses[0], buses[1], phases, per_mva, rating, kv[:2], taps[:2])


def _levels(sources: dict[str, float], links: list[_Link], bases: list[float]) -> dict[str, float]:
    """Each bus's kV, from the sources outwards through the transformers' windings."""

    def level(kv: float) -> float:
        base = min(bases, key=lambda base: abs(kv / base - 1), default=kv)
        return base if abs(kv / base - 1) < _NEAR_BASE else kv

    graph = nx.Graph((link.start, link.end, {"link": link}) for link in links)
    levels = {bus: level(kv) for bus, kv in sources.items()}
    for source in set(sources) & set(graph):
        for near, far in nx.bfs_edges(graph, source):
            link, kv = graph.edges[near, far]["link"], levels[near]
            if link.kv and not math.isclose(*link.kv):
                kv = level(link.kv[far == link.end])
            levels.setdefault(far, kv)
    return levels


def _branch(link: _Link, buses: dict[str, Bus]) -> Branch:
    kv = buses[link.start].kv, buses[link.end].kv
    if link.kv is None:
        impedance = link.impedance * 3 / link.phases / kv[0] ** 2
        return Branch(link.start, link.end, impedance, link.phases * kv[0] / 3**0.5 * link.rating)
    high, low = (w * tap / base for w, tap, base in zip(link.kv, link.taps, kv, strict=True))
    impedance = link.impedance * low**2
    return Branch(link.start, link.end, impedance, link.rating, high / low, link.phases == 1)
