"""MATPOWER case files, format version 2."""

import math
import re
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy.io import loadmat

from mwtlib.importers.feeders.matlab import Statement, arithmetic, matrix_rows, statements
from mwtlib.importers.feeders.network import Branch, Bus, Network, Part, Substation
from mwtlib.io.text import read_bytes
from mwtlib.validation import limits
from mwtlib.validation.lookup import id_text
from mwtlib.wording import listed, quoted, refuse

# The leading columns of each matrix, under MATPOWER's own names.
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
_INDEX_FUNCTIONS = {
    "idx_bus": f"PQ PV REF NONE {_COLUMNS['bus']}",
    "idx_gen": _COLUMNS["gen"],
    "idx_brch": _COLUMNS["branch"],
}
_REFERENCE, _ISOLATED = 3, 4
_NAME = r"[A-Za-z]\w*"
_RESAVE = "In MATPOWER, savecase('plain.m', loadcase('this.m')) writes the same data with no code"


def matpower_network(text: str, file: str) -> Network:
    """The network that a case file describes."""
    script = _Script(file)
    for statement in statements(text, file):
        script.read(statement)
    if not re.search(r"single.phase MW", text, re.IGNORECASE):
        return _grid(script)
    message = "a comment says that its powers are of one phase, so they are tripled"
    network = _grid(script, phases=3)
    network.warnings.append((message, "If they are of all three, remove the comment"))
    return network


def mat_network(path: Path) -> Network:
    """The network in a .mat file, whose matrices stand in one struct or on their own."""
    script, data = _Script(file := str(path)), read_bytes(path, limits.TABLE_BYTES, str(path))
    try:
        saved = loadmat(BytesIO(data), simplify_cells=True)
    except Exception as error:  # SciPy lets out whatever a malformed file happens to cause
        mend = "In MATLAB, write it with save('case.mat', 'mpc', '-v7')"
        refuse(file, f"this is no .mat file of version 7 or older ({quoted(error)})", mend)
    cases = {name: v for name, v in saved.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1:
        refuse(file, f"it holds several cases: {listed(list(cases))}", "Save one alone")
    for name, value in next(iter(cases.values()), saved).items():
        if name not in (*_COLUMNS, "baseMVA"):
            script.ignored.add(name)
            continue
        columns, matrix = _COLUMNS.get(name, "baseMVA").split(), np.atleast_2d(value)
        matrix = matrix if matrix.size or name == "baseMVA" else np.empty((0, len(columns)))
        if matrix.dtype.kind not in "iuf" or matrix.ndim > 2 or matrix.shape[1] < len(columns):
            message = f"mpc.{name} is no real matrix of {len(columns)} or more columns"
            refuse(file, message, "Give a MATPOWER case of version 2")
        limits.check_count(file, len(matrix), limits.BUSES, f"rows in mpc.{name}")
        if name == "baseMVA":
            script.variables["mpc_baseMVA"] = float(matrix[0, 0])
        else:
            rows = range(1, len(matrix) + 1)
            script.tables[name] = pd.DataFrame(matrix[:, : len(columns)], rows, columns, float)
    return _grid(script)


def _grid(script: "_Script", phases: int = 1) -> Network:
    """With `phases`, the file gives the power of one, and its voltage to neutral."""
    network, kw_per_mw = Network(file := script.file), 1000 * phases
    missing = [f"mpc.{name}" for name in ("bus", "branch") if name not in script.tables]
    missing += ["mpc.baseMVA"] * ("mpc_baseMVA" not in script.variables)
    if missing:
        network.refuse(f"it does not set {listed(missing)}", "Give a MATPOWER case of version 2")
    base_mva = script.variables["mpc_baseMVA"] * phases
    if not 0 < base_mva < math.inf:
        network.refuse(f"mpc.baseMVA is {base_mva:g}", "Make it positive")
    bus, branch = script.tables["bus"], script.tables["branch"]
    gen = script.tables.get("gen", pd.DataFrame(columns=_COLUMNS["gen"].split()))
    _check_bus_numbers(file, bus, branch, gen)

    bus = bus[bus.BUS_TYPE != _ISOLATED]
    branch = branch[(branch.BR_STATUS != 0) & branch.F_BUS.isin(bus.BUS_I)]
    branch = branch[branch.T_BUS.isin(bus.BUS_I)]
    off = set(gen.GEN_BUS) - set(gen.GEN_BUS[gen.GEN_STATUS > 0])
    gen = gen[(gen.GEN_STATUS > 0) & gen.GEN_BUS.isin(bus.BUS_I)]
    for row in bus.to_dict("records"):
        name = id_text(row["BUS_I"])
        load = complex(kw_per_mw * row["PD"], kw_per_mw * row["QD"])
        network.buses[name] = Bus(row["BASE_KV"] * phases**0.5, row["VMIN"], row["VMAX"], load)
        if row["BUS_TYPE"] == _REFERENCE and row["BUS_I"] in off:
            network.substations.append(Substation(name, row["VM"], 0, 0))
            message = f"every generator at the reference bus {name} is off, so it supplies nothing"
            network.warnings.append((message, "If it should, set GEN_STATUS to 1"))
        elif row["BUS_TYPE"] == _REFERENCE:
            network.substations += [
                Substation(name, unit["VG"], kw_per_mw * unit["PMAX"], kw_per_mw * unit["QMAX"])
                for unit in gen[row["BUS_I"] == gen.GEN_BUS].to_dict("records")
            ] or [Substation(name, row["VM"])]
    for row in branch.to_dict("records"):
        impedance = complex(row["BR_R"] / base_mva, row["BR_X"] / base_mva)
        rating, ratio = kw_per_mw * row["RATE_A"] or math.inf, row["TAP"] or 1.0  # 0 means none
        network.branches.append(
            Branch(id_text(row["F_BUS"]), id_text(row["T_BUS"]), impedance, rating, ratio)
        )

    generators = gen.GEN_BUS[~gen.GEN_BUS.isin(bus.BUS_I[bus.BUS_TYPE == _REFERENCE])]
    network.leave_out(Part.GENERATOR, map(id_text, generators))
    network.leave_out(Part.CAPACITOR, map(id_text, bus.BUS_I[bus.BS > 0]))
    if len(shunts := bus.BUS_I[(bus.GS != 0) | (bus.BS < 0)]):
        network.left_out.append(f"the shunt at bus {listed([*map(id_text, shunts)])}")
    network.left_out += ["line charging"] * bool(branch.BR_B.any())
    network.left_out += ["DC lines"] * ("dcline" in script.ignored)
    return network


def _check_bus_numbers(
    file: str, bus: pd.DataFrame, branch: pd.DataFrame, gen: pd.DataFrame
) -> None:
    faults = [
        (bus.BUS_I, bus.BUS_I.duplicated(), "is listed twice", "Give each bus its own number"),
        (bus.BUS_I, bus.BUS_I % 1 != 0, "is no whole number", "Renumber the bus"),
    ]
    for ends in (branch.F_BUS, branch.T_BUS, gen.GEN_BUS):
        faults.append((ends, ~ends.isin(bus.BUS_I), "is not in mpc.bus", "Add it or correct it"))
    for numbers, wrong, message, mend in faults:
        for line, number in numbers[wrong].items():
            refuse(file, f"bus {number:g} {message}", mend, line, str(numbers.name))


class _Script:
    """The data of a case file, statement by statement. Only known statements are accepted."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.struct = "mpc"
        self.tables: dict[str, pd.DataFrame] = {}  # indexed by line number
        self.variables = {"pi": math.pi}
        self.ignored: set[str] = set()
        self.begun = self.ended = False

    def read(self, statement: Statement) -> None:
        first, self.begun = not self.begun, True
        if first and (header := re.match(rf"function ({_NAME}) ?=", statement.text)):
            self.struct = header[1]
        elif statement.text in ("end", "endfunction", "return"):
            self.ended = True
        elif self.ended or not self._apply(statement):
            self._refuse(statement)

    def _refuse(self, statement: Statement) -> NoReturn:
        message = f"{quoted(statement.text)} may change the data, and a file is never executed"
        refuse(self.file, message, _RESAVE, statement.line)

    def _apply(self, statement: Statement) -> bool:
        text = re.sub(rf"\b{self.struct}\.", "mpc.", statement.text)
        target, _, value = (part.strip() for part in text.partition("="))
        field = re.match(rf"mpc\.({_NAME})", target)
        if target == "define_constants" or re.fullmatch(r"mpc ?= ?struct(\(\))?", text):
            return not self.tables
        if value in _INDEX_FUNCTIONS:
            pairs = zip(re.findall(_NAME, target), _INDEX_FUNCTIONS[value].split(), strict=False)
            return all(given == usual for given, usual in pairs)
        if field and field[1] in _COLUMNS:
            if target == field[0] and re.fullmatch(r"\[[^\[\]]*\]", value):
                self.tables[field[1]] = self._matrix(field[1], statement)
                return True
            return field[1] in self.tables and self._convert_units(field[1], text)
        if field and field[1] != "baseMVA":
            self.ignored.add(field[1])  # costs, names and the like
            return bool(value)
        is_column = any(target in names.split() for names in _COLUMNS.values())
        if is_column or not re.fullmatch(rf"mpc\.baseMVA|{_NAME}", target) or target == self.struct:
            return False
        if (number := self._number(value)) is not None:
            self.variables[target.replace(".", "_")] = number
        return number is not None

    def _number(self, formula: str) -> float | None:
        if "mpc" not in formula:
            return arithmetic(formula, self.variables)
        known = dict(self.variables)
        if len(bus := self.tables.get("bus", pd.DataFrame())):
            known["mpc_first_kv"] = float(bus.BASE_KV.iloc[0])
        formula = re.sub(r"mpc\.bus\( ?1 ?, ?(BASE_KV|10) ?\)", "mpc_first_kv", formula)
        return arithmetic(formula.replace("mpc.baseMVA", "mpc_baseMVA"), known)

    def _matrix(self, name: str, statement: Statement) -> pd.DataFrame:
        columns = _COLUMNS[name].split()
        rows = list(islice(matrix_rows(statement), limits.BUSES + 1))
        limits.check_count(self.file, len(rows), limits.BUSES, f"rows in mpc.{name}")
        widths = pd.Series([len(cells) for _, cells in rows], dtype=int)
        width = max([len(columns), *widths.mode()[:1]])
        values = []
        for line, cells in rows:
            if len(cells) != width:
                message = f"this row of mpc.{name} has {len(cells)} cells, not {width}"
                mend = "Give every row the same columns, with points for decimals"
                refuse(self.file, message, mend, line)
            values.append(numbers := [self._number(cell) for cell in cells[: len(columns)]])
            if None in numbers:
                cell, column = cells[numbers.index(None)], columns[numbers.index(None)]
                refuse(self.file, f"{quoted(cell)} is no number", "Write a number", line, column)
        return pd.DataFrame(values, [line for line, _ in rows], columns, dtype=float)

    def _convert_units(self, name: str, text: str) -> bool:
        """Apply one of the conversions that stand at the foot of the distribution cases."""
        part = rf"mpc\.{name} ?\( ?: ?,([\w ,\[\]]+)\)"
        if not (match := re.fullmatch(rf"{part} ?= ?{part} ?\.?([*/])(.+)", text)):
            return False
        target, source = (re.findall(r"\w+", columns) for columns in match.group(1, 2))
        operation, formula = match[3], match[4].strip()
        # Led by 1, the formula keeps its meaning: `x / a / b` is x times `1 / a / b`.
        factor = self._number(f"1{operation}{formula}")
        outside_brackets = re.sub(r"\([^()]*\)|\d[eE][-+]", "", formula)
        if factor is None or re.search(r"[-+]", outside_brackets):
            return False
        expected = {
            ("PD QD", "PD QD"): "1/1000",
            ("PD", "PD"): "pf",
            ("QD", "PD"): "sin(acos(pf))",
            ("BR_R BR_X", "BR_R BR_X"): "mpc.baseMVA/mpc.bus(1,BASE_KV)^2",
        }
        usual = self._number(expected.get((" ".join(target), " ".join(source)), ""))
        table = self.tables[name]
        if usual is None or not math.isclose(factor, usual) or target[0] not in table:
            return False
        with np.errstate(all="ignore"):  # what is not finite is refused later, by its bus
            table[target] = table[source].to_numpy() * factor
        return True
