"""pandapower networks, read as plain tables: this module does not need pandapower."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import pandas as pd

from mwtlib.importers.feeders.network import Branch, Bus, Network, Part, Substation
from mwtlib.validation import limits
from mwtlib.validation.lookup import id_text
from mwtlib.wording import quoted, refuse

_READ = {"bus", "line", "trafo", "impedance", "ext_grid", "gen", "load", "asymmetric_load", "motor"}
_REFUSED = {"trafo3w": "three two-winding transformers", "tcsc": "an impedance"}
_SUPPLIES = ("gen", "sgen", "asymmetric_sgen", "storage", "ward", "xward")
_UNLIMITED_KA = 9999  # pandapower's converters write 99999 where a line has no rating
_SWITCH_DIRECTION = (2 + 1j) / abs(2 + 1j)  # of z_ohm, as runpp takes it by default
_RESAVE = "Write it with pandapower.to_json, from version 2 or later"


def pandapower_tables(text: str, file: str) -> dict[str, pd.DataFrame]:
    """The element tables of a JSON file.

    `pandapower.from_json` imports the modules that a file names, so it is not used.
    """
    try:
        net = json.loads(text)
        if net["_class"] != "pandapowerNet":
            raise ValueError("it holds something else")
        net = net["_object"]
        tables = {}
        for name, entry in (json.loads(net) if isinstance(net, str) else net).items():
            is_table = isinstance(entry, dict) and entry.get("_class") == "DataFrame"
            if is_table and entry.get("orient") == "split" and not name.startswith("res_"):
                table = json.loads(entry["_object"])
                index, columns = ([*map(id_text, table[axis])] for axis in ("index", "columns"))
                tables[name] = pd.DataFrame(table["data"], index, columns, dtype=object)
    except json.JSONDecodeError as error:
        refuse(file, f"broken JSON: {error.msg}", _RESAVE, error.lineno)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        refuse(file, "this is no pandapower net", _RESAVE)
    return tables


class _Element:
    """One row of an element table, whose faults are reported with their place."""

    def __init__(self, file: str, table: str, index: Any, cells: dict[Any, Any]) -> None:
        self.file, self.table, self.cells = file, table, cells
        self.id = id_text(index)

    def refuse(self, column: str, message: str, mend: str) -> NoReturn:
        refuse(self.file, f"{self.table} {self.id} {message}", mend, column=column)

    def number(self, column: str, default: float | None = None) -> float:
        cell = self.cells.get(column)
        try:
            value = math.nan if cell is None or cell is pd.NA else float(cell)
        except (TypeError, ValueError, OverflowError):
            self.refuse(column, f"has {quoted(cell)}", "Give it a number")
        if not math.isnan(value):
            return value
        if default is None:
            self.refuse(column, "has no value", "Give it a number, in pandapower 2 or later")
        return default

    def positive(self, column: str, default: float | None = None) -> float:
        if not 1e-9 < (value := self.number(column, default)) < 1e9:
            self.refuse(column, f"has {value:g}", "Give it a positive number of ordinary size")
        return value

    def text(self, column: str) -> str:
        return cell if isinstance(cell := self.cells.get(column), str) else ""


class _Net:
    def __init__(self, tables: Mapping[str, Any], file: str) -> None:
        self.file = file
        self.tables = {
            str(name): table
            for name, table in tables.items()
            if isinstance(table, pd.DataFrame) and not str(name).startswith(("res_", "_"))
        }
        if "bus" not in self.tables:
            refuse(file, "it has no table of buses", "Give a pandapower net")
        limits.check_count(file, len(self.tables["bus"]), limits.BUSES, "buses")
        self.known = {id_text(index) for index in self.tables["bus"].index}
        if len(self.known) < len(self.tables["bus"]):
            refuse(file, "two buses share an index", "Renumber them")
        self.live = {bus.id for bus in self.rows("bus")}

    def rows(self, name: str) -> Iterator[_Element]:
        """The elements in service."""
        table = self.tables.get(name, pd.DataFrame())
        for index, *cells in table.itertuples(name=None):
            element = _Element(self.file, name, index, dict(zip(table, cells, strict=True)))
            if element.number("in_service", 1):
                yield element

    def connected(self, name: str, *columns: str) -> Iterator[tuple[_Element, list[str]]]:
        """The elements in service whose buses are in service, with those buses."""
        for element in self.rows(name):
            if buses := self.buses(element, *columns):
                yield element, buses

    def buses(self, element: _Element, *columns: str) -> list[str]:
        """An element's buses, or none if one of them is out of service."""
        buses = [id_text(element.cells.get(column)) for column in columns]
        for column, bus in zip(columns, buses, strict=True):
            if bus not in self.known:
                message = f"names the unknown bus {quoted(bus)}"
                element.refuse(column, message, "Add it or correct it")
        return buses if self.live.issuperset(buses) else []


def pandapower_network(tables: Mapping[str, Any], file: str) -> Network:
    """The network that a pandapower net, or its tables, describe."""
    net, network = _Net(tables, file), Network(file)
    for bus in net.rows("bus"):
        band = bus.number("min_vm_pu", math.nan), bus.number("max_vm_pu", math.nan)
        name = "" if pd.isna(cell := bus.cells.get("name")) is True else id_text(cell)
        network.buses[bus.id] = Bus(bus.positive("vn_kv"), *band, name=name)
    if crossed := [
        i for i, bus in network.buses.items() if bus.name != i and bus.name in net.known
    ]:
        message = f"bus ids are indices, not names: bus {crossed[0]} has the name "
        mend = "For sites and damage, look the ids up in .buses, which has the names too"
        network.warnings.append((message + quoted(network.buses[crossed[0]].name), mend))
    for name, mva in _loads(net):
        network.buses[name].kva += 1000 * mva
    network.branches += _branches(net, network)
    for table in ("ext_grid", "gen"):
        for source, (name,) in net.connected(table, "bus"):
            if table == "ext_grid" or source.number("slack", 0):
                limits = (1000 * source.number(c, math.inf) for c in ("max_p_mw", "max_q_mvar"))
                network.substations.append(Substation(name, source.number("vm_pu"), *limits))
    for table, stand_in in _REFUSED.items():
        for element in net.rows(table):
            element.refuse("in_service", "cannot be imported", f"Replace it with {stand_in}")
    network.left_out += _left_out(net)
    for name, part in _supporting_parts(net):
        network.buses[name].left_out.add(part)
    return network


def _loads(net: _Net) -> Iterator[tuple[str, complex]]:
    """Each load's bus and MVA."""
    for table, phases in (("load", [""]), ("asymmetric_load", ["_a", "_b", "_c"])):
        for load, (bus,) in net.connected(table, "bus"):
            mva = sum(
                complex(load.number(f"p{phase}_mw"), load.number(f"q{phase}_mvar", 0))
                for phase in phases
            )
            yield bus, mva * load.number("scaling", 1)
    for motor, (bus,) in net.connected("motor", "bus"):
        share = motor.number("loading_percent", 100) / motor.positive("efficiency_percent", 100)
        mw = motor.number("pn_mech_mw") * share * motor.number("scaling", 1)
        yield bus, mw * complex(1, math.tan(math.acos(min(motor.positive("cos_phi"), 1))))


def _branches(net: _Net, network: Network) -> Iterator[Branch]:
    buses, opened = network.buses, set()
    for switch in net.rows("switch"):
        kind = switch.text("et")
        if kind not in ("b", "l", "t", "t3"):
            switch.refuse("et", f"has the type {quoted(kind)}", "Give it b, l, t or t3")
        if not switch.number("closed"):
            opened.add((kind, id_text(switch.cells.get("element"))))
        elif kind == "b" and (ends := net.buses(switch, "bus", "element")):
            ohm = switch.number("z_ohm", 0) * _SWITCH_DIRECTION
            yield Branch(ends[0], ends[1], ohm / buses[ends[0]].kv ** 2)
    for line, (start, end) in net.connected("line", "from_bus", "to_bus"):
        if ("l", line.id) not in opened:
            yield _line(line, start, end, buses[start].kv)
    for trafo, (high, low) in net.connected("trafo", "hv_bus", "lv_bus"):
        if ("t", trafo.id) not in opened:
            yield _transformer(trafo, high, low, network)
    for link, (start, end) in net.connected("impedance", "from_bus", "to_bus"):
        forth = complex(link.number("rft_pu"), link.number("xft_pu"))
        back = complex(link.number("rtf_pu"), link.number("xtf_pu"))
        if forth != back:
            link.refuse("rtf_pu", "differs by direction", "Make it symmetric")
        yield Branch(start, end, forth / link.positive("sn_mva"))


def _line(line: _Element, start: str, end: str, kv: float) -> Branch:
    parallel = line.positive("parallel", 1)
    per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    ka = line.number("max_i_ka", math.inf)
    ka = math.inf if ka == 0 or ka >= _UNLIMITED_KA else ka * _usable_share(line) * parallel
    impedance = per_km * line.number("length_km") / parallel / kv**2
    return Branch(start, end, impedance, 1000 * math.sqrt(3) * kv * ka)


def _usable_share(branch: _Element) -> float:
    """Of its rating. pandapower takes a `max_loading_percent` of 0 as not set."""
    return branch.positive("df", 1) * (branch.number("max_loading_percent", 0) or 100) / 100


def _transformer(trafo: _Element, high: str, low: str, network: Network) -> Branch:
    """Its short-circuit impedance, behind an ideal transformer for the taps."""
    buses = network.buses
    if trafo.number("tap_dependency_table", 0):
        trafo.refuse("tap_dependency_table", "takes its data from a table", "Give plain values")
    # Each winding's rated voltage, as a share of its bus's.
    turns = {
        side: trafo.positive(f"vn_{side}_kv") / buses[bus].kv
        for side, bus in (("hv", high), ("lv", low))
    }
    for tap in ("tap", "tap2"):
        # Before pandapower 3, a tap changer had no type and always acted.
        typed = f"{tap}_changer_type"
        kind = trafo.text(typed) if typed in trafo.cells else "Ratio"
        side, neutral = trafo.text(f"{tap}_side"), trafo.number(f"{tap}_neutral", math.nan)
        origin = 0 if math.isnan(neutral) else neutral
        if not (steps := trafo.number(f"{tap}_pos", origin) - origin) or kind == "Ideal":
            continue
        lacking = {
            "neutral": math.isnan(neutral),
            "side": side not in turns,
            "changer_type": kind not in ("Ratio", "Symmetrical"),
        }
        if lacks := " or ".join(f"{tap}_{column}" for column in lacking if lacking[column]):
            network.left_out.append(f"the tap of trafo {trafo.id}, which has no {lacks}")
        else:
            change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
            angle = math.radians(trafo.number(f"{tap}_step_degree", 0) % 360)
            if not abs(change) < 1:
                trafo.refuse(f"{tap}_pos", "has its tap out of range", "Move it nearer to neutral")
            turns[side] *= math.hypot(1 + change * math.cos(angle), change * math.sin(angle))
    size, resistive = trafo.positive("vk_percent"), trafo.number("vkr_percent")
    if not 0 <= resistive <= size:
        trafo.refuse("vkr_percent", f"has {resistive:g}", "Keep it between 0 and vk_percent")
    mva = trafo.positive("sn_mva") * trafo.positive("parallel", 1)
    percent = complex(resistive, math.sqrt(size**2 - resistive**2))
    impedance = percent / 100 / mva * turns["lv"] ** 2
    rating = 1000 * mva * _usable_share(trafo)
    is_regulator = buses[high].kv == buses[low].kv  # from_opendss gives one for each phase
    return Branch(high, low, impedance, rating, turns["hv"] / turns["lv"], is_regulator)


def _supporting_parts(net: _Net) -> Iterator[tuple[str, str]]:
    """The bus and kind of each part that is left out, though it may keep a load served."""
    for table in _SUPPLIES:
        for unit, (bus,) in net.connected(table, "bus"):
            if unit.number("scaling", 1) and not unit.number("slack", 0):
                yield bus, Part.GENERATOR
    for _, ends in net.connected("dcline", "from_bus", "to_bus"):
        yield ends[1], Part.GENERATOR
    for table in ("shunt", "svc", "ssc"):
        for shunt, (bus,) in net.connected(table, "bus"):
            if shunt.number("q_mvar", -1) < 0:  # else it is a reactor
                yield bus, Part.CAPACITOR
    if any(net.rows("controller")):  # it may move any tap
        yield from ((bus, Part.TAP) for _, (bus,) in net.connected("trafo", "lv_bus"))


def _left_out(net: _Net) -> Iterator[str]:
    for name, table in net.tables.items():
        if name == "gen" or (name not in _READ and "in_service" in table):
            count = sum(not element.number("slack", 0) for element in net.rows(name))
            yield from [f"{count} {name}"] * bool(count)
    for what, name, prefixes in (
        ("line charging", "line", ("c_nf_per_km", "g_us_per_km")),
        ("the transformers' no-load losses", "trafo", ("pfe_kw", "i0_percent")),
        ("the impedances' shunts", "impedance", ("gf_pu", "bf_pu", "gt_pu", "bt_pu")),
        ("the loads' dependence on voltage", "load", ("const_",)),
        ("the imbalance between phases", "asymmetric_load", ("p_",)),
        ("the switches' ratings", "switch", ("in_ka",)),
    ):
        columns = [c for c in net.tables.get(name, ()) if str(c).startswith(prefixes)]
        if any(element.number(column, 0) for element in net.rows(name) for column in columns):
            yield what
