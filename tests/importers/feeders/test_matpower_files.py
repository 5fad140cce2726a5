import math
import re

import numpy as np
import pandas as pd
import pytest

from mwtlib import CaseError, CaseWarning, read_feeder
from mwtlib.validation import limits
from mwtlib.validation.schema import TABLES
from tests.imported import SAMPLES, edited, intact_case, matpower_folder, quietly

pytestmark = pytest.mark.filterwarnings("error::mwtlib.errors.CaseWarning")

RADIAL = (
    "4_dist 10ba 12da 15da 15nbr 16am 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he 69 "
    "70da 74ds 85 94pi 118zh 136ma 141 533mt_hi 533mt_lo 1197"
)
TO_MW = "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"
OPEN_TIE = "3\t40\t2\t2\t0\t0\t0\t0\t0\t0\t0"


@pytest.fixture
def village(tmp_path):
    return lambda *changes: read_feeder(edited("village.m", tmp_path, *changes))


def test_the_sample_loads_in_kw_and_ohm():
    feeder = read_feeder(SAMPLES / "village.m")
    for name, table in vars(feeder).items():
        assert list(table) == TABLES[name].names
    assert list(feeder.buses.bus) == ["1", "2", "3", "40"]
    assert list(feeder.buses.p_kw) == pytest.approx([0, 100, 90, 120])
    assert list(feeder.buses.q_kvar) == pytest.approx([0, 60, -40, 80])
    assert list(feeder.buses.v_min_pu) == [1.02, 0.9, 0.92, 0.9]
    assert list(feeder.buses.v_max_pu) == [1.02, 1.1, 1.08, 1.1]
    assert list(feeder.lines.r_ohm) == pytest.approx([0.5, 1.5, 2])
    assert list(feeder.lines.x_ohm) == pytest.approx([0.25, 0.75, 1])
    assert list(feeder.lines.max_kw) == [math.inf, 400, math.inf]
    station = feeder.microgrids.iloc[0]
    assert (station.substation_bus, station.base_kv, station.substation_kw) == ("1", 11, 2000)
    assert 100 < station.substation_kvar < math.inf


@pytest.mark.parametrize(
    "change",
    [
        ("\t", "  "),
        (";\n\t", "\n\t"),
        (";\n\t", "; "),
        ("\t100\t60\t", ", 200 / 2, 70 - 10, "),
        ("\t100\t60\t", " ... goes on\n 1e2 sqrt( 3600 ) "),
        ("mpc", "net"),
        ("/ 1e3;", "./ 1000  % to MW"),
        ("/ 1e3;", "* 1e-3"),
        ("/ (Vbase^2 / Sbase)", "/ Vbase^2 * Sbase"),
        ("", "%{\nmpc.bus(:, PD) = 0;\n%}\nend\n"),
        ("", "mpc.gencost = [2 0 0 3 0 20 0];\nmpc.gencost(:, 5) = 1;\n"),
    ],
)
def test_other_spellings_read_alike(village, change):
    plain, other = village(), village(change)
    pd.testing.assert_frame_equal(other.buses, plain.buses)
    pd.testing.assert_frame_equal(other.lines, plain.lines)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2;",
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3 + 0;",
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [QD, PD]) / 1e3;",
        "mpc.bus(2, PD) = 7;",
        "mpc.branch(4, :) = [];",
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1]';",
        "mpc = scale_load(2, mpc);",
        "mpc.('bus') = 0;",
        "PD = 4;",
        "[QD, PD] = idx_bus;",
        "x = evalc('mpc.bus = 0');",
        "if 0, mpc.baseMVA = 1; end",
        "return; mpc.baseMVA = 1;",
        "another_script",
    ],
)
def test_other_statements_are_refused_with_their_line(village, statement):
    with pytest.raises(CaseError, match=r"village.m, row 32: .* never executed"):
        village(("", statement))


def test_a_cell_is_never_executed(village, tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(CaseError, match="row 8"):
        village(("\t100\t60", f"\topen('{witness.as_posix()}','w')\t60"))
    assert not witness.exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (OPEN_TIE, OPEN_TIE[:-1] + "1", "not radial.*2-3, 3-40, 40-2"),
        ("\t40\t1\t120", "\t40\t3\t120", "buses 1 and 40 feed one network.*1-2, 2-40"),
        (OPEN_TIE, "2 3 2 2 0 0 0 0 1.05 0 1", "parallel branches 2-3"),
        ("\t1\t3\t0", "\t1\t1\t0", "no substation"),
        ("\t40\t1\t120", "\t3\t1\t120", "row 10, column BUS_I: bus 3 is listed twice"),
        ("\t40\t2\t2", "\t41\t2\t2", "row 20, column F_BUS: bus 41 is not in mpc.bus"),
        ("\t100\t60", "\t100,5\t60", "row 8: .* 14 cells, not 13"),
        ("\t100\t60", "\tmany\t60", "row 8, column PD: 'many' is no number"),
        ("\t100\t60", "\t9^999\t60", "row 8, column PD"),
        ("1.5\t0.75", "NaN\t0.75", "branch 2-3 has nan"),
        ("\t11\t1\t1.08", "\t0\t1\t1.08", "bus 3 has no base voltage"),
        ("'d'};", "'d'", "row 23: the file ends inside a statement"),
        ("function mpc =", "function [baseMVA, bus] =", "row 1"),
    ],
)
def test_faults_are_named(village, old, new, message):
    with pytest.raises(CaseError, match=message):
        village((old, new))


def test_parallel_lines_are_one_and_full_when_the_first_of_them_is(village):
    line = village((OPEN_TIE, "3\t2\t3\t1.5\t0\t0.1\t0\t0\t0\t0\t1")).lines.iloc[1]
    assert [line.r_ohm, line.x_ohm, line.max_kw] == pytest.approx([1, 0.5, 300])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t100\t60\t0\t0", "\t100\t60\t0\t0.3", "left out: the capacitor at bus 2"),
        ("\t100\t60\t0\t0", "\t100\t60\t0\t-0.3", "left out: the shunt at bus 2"),
        ("\t2\t0;\n", "\t2\t0;\n3 0 0 1 -1 1 1 1 1 0\n", "left out: the generator at bus 3"),
        ("0.4\t0\t0\t0", "0.4\t0\t0\t1.05", "left out: the tap at bus 3"),
        ("Inf\t0\t0\t0\t0\t1", "Inf\t0\t0\t0\t0\t0", "no substation feeds bus 40"),
    ],
)
def test_surprises_are_warned_of(village, old, new, message):
    with pytest.warns(CaseWarning, match=message):
        village((old, new))


@pytest.mark.parametrize(
    ("old", "new", "column"),
    [
        ("\t100\t60", "\t-100\t60", "p_kw"),
        ("\t100\t60", "\tNaN\t60", "p_kw"),
        ("\t100\t60", "\t1.7e308\t60", "p_kw"),
        ("1.5\t0.75", "1.5\t-0.75", "x_ohm"),
    ],
)
def test_a_bad_value_is_kept_until_a_case_refuses_it(village, old, new, column):
    feeder = village((old, new))
    with pytest.raises(CaseError, match=f"the feeder's .*column {column}"):
        intact_case(feeder)


def test_the_parts_that_may_serve_a_load_are_marked_at_their_buses(village):
    capacitor, tap = ("\t100\t60\t0\t0", "\t100\t60\t0\t0.3"), ("0.4\t0\t0\t0", "0.4\t0\t0\t1.05")
    feeder = quietly(village, capacitor, tap, ("\t2\t0;\n", "\t2\t0;\n3 0 0 1 -1 1 1 1 1 0\n"))
    assert list(feeder.buses.left_out) == ["", "capacitor", "generator, tap", ""]


def test_the_powers_of_one_phase_become_those_of_three(village):
    one = village()
    with pytest.warns(CaseWarning, match="of one phase, so they are tripled"):
        three = village(("", "% Pd is in single-phase MW"))
    assert list(three.buses.p_kw) == pytest.approx(3 * one.buses.p_kw)
    assert list(three.lines.max_kw) == pytest.approx(3 * one.lines.max_kw)
    assert list(three.lines.r_ohm) == pytest.approx(one.lines.r_ohm)
    station = three.microgrids.iloc[0]
    assert (station.base_kv, station.substation_kw) == pytest.approx((11 * 3**0.5, 6000))


def test_without_its_conversion_a_file_is_in_mw(village):
    assert quietly(village, (TO_MW, "")).buses.p_kw.sum() == 310_000


def test_an_isolated_bus_goes_with_its_lines(village):
    feeder = village(("\t40\t1\t120", "\t40\t4\t120"))
    assert (list(feeder.buses.bus), len(feeder.lines)) == (["1", "2", "3"], 2)


def test_too_many_buses_are_refused(village, monkeypatch):
    monkeypatch.setattr(limits, "BUSES", 3)
    with pytest.raises(CaseError, match=r"limit of 3 rows in mpc\.bus"):
        village()


def test_wrong_sources_are_refused(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    for source, message in [
        (tmp_path / "huge.m", "than the limit"),
        (tmp_path / "absent.m", "no such file"),
        (tmp_path / "net.p", "not read"),
        (7, "no feeder"),
        ({}, "no table of buses"),
    ]:
        with pytest.raises(CaseError, match=message):
            read_feeder(source)


@pytest.mark.parametrize(
    ("name", "kw", "lines", "microgrids"),
    [
        ("33bw", 3715, 32, 1),
        ("69", 3802.1, 68, 1),
        ("141", 11944.6, 140, 1),
        ("70da", 5385.4, 68, 2),
    ],
)
def test_published_totals(name, kw, lines, microgrids):
    feeder = read_feeder(matpower_folder() / f"case{name}.m")
    assert feeder.buses.p_kw.sum() == pytest.approx(kw, abs=0.05)
    assert (len(feeder.lines), len(feeder.microgrids)) == (lines, microgrids)


def raw_matrix(text, name):
    body = re.search(rf"mpc\.{name} = \[(.*?)\];", re.sub("%.*", "", text), re.DOTALL)[1]
    body = re.sub(r"(\d+)/sqrt\(3\)", lambda m: str(int(m[1]) / math.sqrt(3)), body)
    return np.loadtxt(body.replace(";", "").splitlines())


@pytest.mark.parametrize("name", RADIAL.split())
def test_every_radial_case_has_the_loads_and_impedances_of_its_file(name):
    path = matpower_folder() / f"case{name}.m"
    feeder, text = quietly(read_feeder, path), path.read_text(encoding="utf-8")
    bus, branch = raw_matrix(text, "bus"), raw_matrix(text, "branch")
    loads = bus[:, 2:4] * (1 if "/ 1e3" in text else 1000)
    loads *= 3 if "533" in name else 1
    if name == "141":
        loads = loads[:, :1] * [0.85, math.sqrt(1 - 0.85**2)]
    read = feeder.buses.set_index("bus").loc[bus[:, 0].astype(int).astype(str)]
    np.testing.assert_allclose(read[["p_kw", "q_kvar"]], loads)

    closed = branch[branch[:, 10] == 1]
    base_mva = 50 / 3 if "533" in name else float(re.search(r"baseMVA = (\d+)", text)[1])
    ohm_per_unit = 1 if "Vbase^2" in text else np.median(bus[:, 9]) ** 2 / base_mva
    ends = [(f"{start:.0f}", f"{end:.0f}") for start, end in closed[:, :2]]
    read = feeder.lines.set_index(["from_bus", "to_bus"])
    assert len(read) == len(closed)
    np.testing.assert_allclose(read.loc[ends, ["r_ohm", "x_ohm"]], closed[:, 2:4] * ohm_per_unit)

    feeder.buses["p_kw"] = feeder.buses["p_kw"].clip(lower=0)
    assert len(intact_case(feeder).buses) == len(bus)


def test_every_other_small_case_is_refused_for_its_loops():
    small = [path for path in matpower_folder().glob("case*.m") if path.stat().st_size < 40_000]
    others = [path for path in small if path.stem[4:] not in RADIAL.split()]
    assert len(others) > 10
    for path in others:
        has_no_kv = not raw_matrix(path.read_text(encoding="utf-8"), "bus")[:, 9].all()
        with pytest.raises(CaseError, match="no base voltage" if has_no_kv else "not radial"):
            read_feeder(path)
