import math
import os
import shutil
import sys
import time
import warnings
from pathlib import Path

import pytest

from mwtlib import CaseError, CaseWarning, read_feeder, solve
from mwtlib.importers.feeders.opendss_circuits import opendss_network
from mwtlib.importers.feeders.radial import radial_feeder
from mwtlib.importers.feeders.read import _in_child_process
from tests.case_files import contents
from tests.imported import INPUTS, SAMPLES, intact_case, quietly
from tests.importers.feeders.opendss_accuracy import errors, opendss_voltages

opendssdirect = pytest.importorskip("opendssdirect")
pytestmark = pytest.mark.filterwarnings("ignore::mwtlib.errors.CaseWarning")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(INPUTS / "regulator-bank", tmp_path / "feeder")


@pytest.fixture
def read(folder):
    """The sample with more lines, read in this process, which is quicker."""

    def read(more=""):
        (folder / "run.dss").write_text(f"Compile (MASTER)\n{more}\n", encoding="utf-8")
        return radial_feeder(opendss_network(folder / "run.dss"))

    return read


def test_the_balanced_equivalent_has_the_voltages_that_opendss_finds():
    path = SAMPLES / "village.dss"
    feeder = quietly(radial_feeder, opendss_network(path))
    ours = solve(intact_case(feeder)).buses.set_index("bus").v_pu
    theirs = opendss_voltages(path, opendss_network(path))
    for bus in ("mid", "a", "b", "c", "pair", "house"):
        drop = 1.03 - theirs[bus].mean()
        assert drop > 0.004
        assert 1.03 - ours[bus] == pytest.approx(drop, rel=0.1), bus


def test_an_open_delta_with_its_jumper_is_one_line(read):
    feeder = read(
        "new transformer.x phases=1 buses=(farm.1.2 far.1.2) conns='delta delta'"
        " kvs=[12.47 12.47] kvas=[900 900] xhl=1\n"
        "new transformer.y like=x buses=(farm.3.2 far.3.2)\n"
        "new line.jumper phases=1 bus1=farm.2 bus2=far.2 r1=1e-3 r0=1e-3 x1=0 x0=0"
    )
    assert feeder.lines.set_index("to_bus").max_kw["far"] == 1800


def test_a_feeder_that_needs_its_regulator_is_refused_until_its_bounds_are_lowered(read):
    more = (
        "new transformer.far buses=[farm far] kvs=[12.47 12.47] xhl=0.01\n"
        "new regcontrol.far transformer=far winding=2\n"
        "new line.long far end r1=40 x1=1\nnew load.end bus1=end kw=550 kvar=0\n"
    )
    with pytest.warns(CaseWarning, match="left out: .*the tap at bus far"):
        feeder = read(more)
    assert set(feeder.buses.v_min_pu[1:]) == {0.9}  # an island keeps to the bound too
    with pytest.raises(CaseError, match=r"leaves out the tap at bus far.*lower v_min_pu"):
        intact_case(feeder)
    feeder.buses.loc[feeder.buses.bus == "end", "v_min_pu"] = 0.9 / 1.1
    assert solve(intact_case(feeder)).outage_cost == pytest.approx(0, abs=1e-6)
    assert "left_out" not in read(more + "disable regcontrol.far").buses


def test_only_a_stated_rating_is_a_limit(read):
    more = "new line.spur phases=1 bus1=farm.1 bus2=barn.1 r1=1 r0=1"
    lines = read(more).lines.set_index("to_bus")
    assert lines.max_kw[["farm", "barn"]].tolist() == pytest.approx(
        [3**0.5 * 12.47 * 300, math.inf]
    )
    assert lines.r_ohm["barn"] == pytest.approx(3)
    assert read(f"{more} normamps=400").lines.max_kw.iloc[-1] == pytest.approx(7.2 * 400, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "kw"),
    [
        ("Load.mill.kW=(2 350 *)", 1000),
        ("ed load.mill kw=100\n~ kw=200", 500),
        ("select load.mill\nkw=0", 300),
        ("/* load.mill.kw=1\nload.mill.kw=2 */\n// load.mill.kw=3", 900),
        ("var @big=700\nload.mill.kw=@big", 1000),
        ("batchedit load.farm.* kw=10", 620),
        ("batchedit load..ill kw=10", 310),
        ("batchedit load..* kw=10", 30),
        ("disable load.mill", 300),
        ("disable load.*\nenable load.mill", 600),
        ("set loadmu=0.5", 450),
        ("new generator.g bus1=farm kw=50\n~ kw=70", 900),
        ("redirect master.dss", 900),
        ('new "load.old barn" bus1=farm kw=5\n~ kw=7', 907),
    ],
)
def test_statements_that_change_the_load(read, more, kw):
    assert read(more).buses.p_kw.sum() == pytest.approx(kw)


@pytest.mark.parametrize(
    "opening",
    [
        "~ enabled=no",
        "open line.tie",
        "open line.tie term=2",
        "new swtcontrol.s switchedobj=Line.Tie action=open",
        "new swtcontrol.s line.tie 2 open",
        "new swtcontrol.s line.tie 1 norm=open",
        "new swtcontrol.s line.tie 1 state=open lock=yes\n~ action=close",
        "new relay.r\n~ phasecurve=mine\n~ monitoredobj=line.tie\n~ state=open",
        "new generator.g bus1=farm\nnew relay.r monitoredobj=generator.g\nopen line.tie",
        "new fuse.f line.tie 1 state=[open open open]",
        "new fuse.f line.tie 1 action=open",
        "new recloser.r monitoredobj=line.tie\nbatchedit recloser.r action=trip",
    ],
)
def test_an_open_tie_is_no_loop(read, opening):
    tie = "new line.tie bus1=head bus2=farm switch=y\n"
    assert len(read(tie + opening).lines) == 3
    with pytest.raises(CaseError, match="not radial"):
        read(tie)


def test_a_script_runs_no_command_and_writes_no_file(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DSS_CAPI_ALLOW_DOSCMD", "DSS_CAPI_ALLOW_EDITOR"):
        monkeypatch.setenv(name, "1")
    (folder / "sub").mkdir()
    (folder / "sub/More.DSS").write_text("expo voltages v.csv\nsa circuit dir=saved\ndos mkdir ran")
    (folder / "run.dss").write_text(
        f"""compile master.dss
        set editor=mkdir recorder=yes log=yes tracecontrol=yes demand=yes querylog=yes
        new regcontrol.r transformer=ra debugtrace=yes
        new loadshape.s npts=2 mult=(1 2) action=dblsave
        new loadshape.t npts=2 mult=(1 600) useactual=yes sngfile=absent.sng dblfile=absent.dbl
        new loadshape.u npts=2 mult=(1 600) useactual=yes ac=sngsave
        load.mill.yearly=u
        new generator.g bus1=farm model=6 usermodel=absent.dll debugtrace=yes
        new energymeter.m line.l1 action=save
        solve mode=daily number=1
        redir sub\\more.dss
        "export" currents
        DOScmd mkdir ran
        show voltages
        plot circuit
        dump debug
        fileedit loads.dss
        alignfile loads.dss
        cd sub
        compile more.dss
        set datapath="{tmp_path / "made"}"
        """
    )
    before = contents(tmp_path)
    assert read_feeder("feeder/run.dss").buses.p_kw.sum() == 900
    assert (contents(tmp_path), Path.cwd()) == (before, tmp_path)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("redirect absent.dss", "no file 'absent.dss'"),
        ("redirect run.dss", "leads back to itself"),
        ("reduce", "may change the circuit"),
        ("capacity", "may change the circuit"),
        ("distribute kw=1", "may change the circuit"),
        ("set seasonrating=yes", "Set 'seasonrating' may change"),
        ("set fromthefuture=1", "Set 'fromthefuture' may change"),
        ("load.mill.yearly=absent", "no loadshape 'absent'"),
        ("new swtcontrol.s line.l1 staet=open", "no property of a swtcontrol"),
        ("new swtcontrol.s line.absent state=open", "OpenDSS says"),
        ("nwe line.x", "no command"),
        ("new lien.x", "no object"),
        ('new "line.x bus1=a"', "no object"),
        ("load.mil.kw=1", "not found"),
        ("line.l1.linecode=other", "not found"),
        ("line.l1.phases=1e9", "whole number under 20"),
        ("line.l1.ph=1e9", "whole number under 20"),
        ("line.l1.colour=red", "no property of a line"),
        ("set cktmodel=positive", "stand for three"),
        ("load.mill.kw=@absent", "unknown variable"),
        ("line.l1.rmatrix=(file=loads.dss)", "comes from a file"),
    ],
)
def test_faults_are_named_with_their_row(read, more, message):
    with pytest.raises(CaseError, match=rf"run\.dss, row 2: .*{message}"):
        read(more)


def test_a_part_is_no_master_file(folder):
    with pytest.raises(CaseError, match=r"loads\.dss, row 1"):
        opendss_network(folder / "loads.dss")


def test_a_crash_of_the_reader_is_an_error():
    with pytest.raises(CaseError, match="its reader crashed"):
        _in_child_process(os._exit, 3)


def test_a_reader_that_does_not_end_is_stopped(monkeypatch):
    monkeypatch.setattr("mwtlib.importers.feeders.read._LONGEST_S", 0.1)
    with pytest.raises(CaseError, match=r"took more than 0\.1 s"):
        _in_child_process(time.sleep, 600)


def test_a_missing_extra_says_what_to_install(folder, tmp_path, monkeypatch):
    (tmp_path / "opendssdirect.py").write_text("raise ImportError")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(ImportError, match=r"\[opendss\]: pip install OpenDSSDirect\.py"):
        read_feeder(folder / "master.dss")


def users_feeder(name):
    return radial_feeder(opendss_network(INPUTS / f"dss-{name}/master.dss"))


@pytest.mark.parametrize(
    ("name", "kw"),
    [
        ("actual-loadshape", 820),
        ("batchedit-pattern", 1200),
        ("batchedit-switches", 500),
        ("load-growth", 814.447),
        ("names-with-brackets", 500),
        ("stray-nul", 500),
    ],
)
def test_scripts_as_utilities_write_them(name, kw):
    feeder = users_feeder(name)
    assert (feeder.buses.p_kw.sum(), len(feeder.lines)) == (pytest.approx(kw), 2)


def test_phases_that_part_and_meet_again_are_a_loop_until_one_route_is_opened(tmp_path):
    def feeder(more=""):
        text = (INPUTS / "dss-phases-part-and-meet/master.dss").read_text(encoding="utf-8")
        (tmp_path / "master.dss").write_text(f"{text}\n{more}\n", encoding="utf-8")
        return radial_feeder(opendss_network(tmp_path / "master.dss"))

    with pytest.raises(CaseError, match=r"not radial.*mill-south.*Open a line"):
        feeder()
    tree = feeder("Open Line.south2")
    assert (len(tree.buses), tree.buses.p_kw.sum()) == (5, pytest.approx(115))
    assert sorted(tree.lines.to_bus) == ["fork", "mill", "north", "south"]


def test_one_elements_rating_is_not_that_of_the_others():
    limits = users_feeder("default-amps").lines.set_index("to_bus").max_kw
    assert limits.to_dict() == pytest.approx({"mill": math.inf, "barn": math.inf, "yard": 8639.47})


def test_the_legs_of_a_split_phase_service_are_opposed():
    feeder = users_feeder("split-phase")
    drop = feeder.lines.set_index("to_bus").loc["house"]
    assert feeder.microgrids.base_kv[0] == 0.208
    assert (drop.r_ohm, drop.x_ohm) == pytest.approx((0.063, 0.009))


@pytest.mark.parametrize(
    "more",
    [
        "set year=4",
        "set loadmult=(1 4 /) %growth=10 year=3\nload.mill.status=fixed\nload.farm1.status=exempt",
        "new growthshape.g npts=2 year=(1 5) mult=(1.1 1.2)\nload.mill.growth=g\nset year=7",
        "set loadmult=0\nload.mill.status=fixed",
        "new loadshape.s npts=3 mult=(5 80 7) qmult=(1 30 2) useactual=y\nload.mill.daily=s",
        "new loadshape.s 3 1 (5 80 7) use=true\nbatchedit load.farm yearly=s\nload.farm1.kw=9",
        "new loadshape.s npts=3 mult=(5 80 7)\nload.mill.daily=s\nloadshape.s.useactual=yes",
        "new loadshape.s npts=3 mult=(5 8 7) useactual=y\nnew loadshape.t like=s\nload.mill.duty=t",
        "new loadshape.s npts=2 mult=(file=kw.csv col=2 header=y) useactual=y\nload.mill.yearly=s",
        "new loadshape.s npts=2 pqcsvfile=pq.csv useactual=y\nload.mill.yearly=s",
        "load.mill.xfkva=500\nset allocationfactors=0.4",
        "batchedit load..farm kw=1\nbatchedit load.3$ kw=2",
        "set object=load.mill\n~ kw=3",
    ],
)
def test_the_load_is_that_of_opendss_own_solution(read, folder, monkeypatch, more):
    (folder / "kw.csv").write_text("hour,kw\n1,40\n2,70\n")
    (folder / "pq.csv").write_text("40,10\n70,25\n")
    ours = read(more).buses[["p_kw", "q_kvar"]].sum().tolist()
    monkeypatch.chdir(folder)
    dss = opendssdirect.NewContext()
    dss(f'compile "{folder / "master.dss"}"\n{more}\nset tolerance=1e-9\nsolve')
    drawn = sum(complex(*dss.CktElement.TotalPowers()) for _ in dss.Loads)
    assert ours == pytest.approx([drawn.real, drawn.imag], rel=1e-5)


CONTROLS = [
    "action=open",
    "state=open",
    "normal=open",
    "action=open enabled=no",
    "state=open enabled=no",
    "action=open lock=yes",
    "state=close normal=open",
    "state=open\n~ action=close",
    "action=open\nclose line.l",
    "action=open\nsolve\nclose line.l",
    "action=open\nsolve\n~ enabled=no",
    "state=open\nclose line.l",
    "action=open\nset controlmode=off",
    "normal=open\nreset",
    "normal=open\nreset monitors",
    "normal=open\nset mode=snap",
]


@pytest.mark.parametrize("kind", ["swtcontrol", "relay", "recloser", "fuse"])
def test_a_control_opens_a_line_just_when_opendss_does(tmp_path, kind):
    for control in (each for each in CONTROLS if kind == "swtcontrol" or "lock" not in each):
        text = (
            "new circuit.c basekv=12.47 bus1=s\nnew line.l phases=1 bus1=s.1 bus2=a.1\n"
            "new load.a phases=1 bus1=a.1 kv=7.2 kw=1\n"
            f"new {kind}.c line.l 1 {control.replace('~', f'edit {kind}.c')}\n"
        )
        (tmp_path / "master.dss").write_text(text)
        dss = opendssdirect.NewContext()
        # A fuse's action= crashes the engine. On one phase, its state= means the same.
        dss((text.replace("action=", "state=") if kind == "fuse" else text) + "solve")
        is_closed = -dss.Circuit.TotalPower()[0] > 0.5
        assert len(opendss_network(tmp_path / "master.dss").branches) == is_closed, control


def test_loads_may_be_added_to_a_feeder_that_has_none():
    feeder = radial_feeder(opendss_network(INPUTS / "feeder-without-loads/network.dss"))
    feeder.buses.loc[feeder.buses.bus == "end", "p_kw"] = 80
    plan = solve(intact_case(feeder))
    assert (plan.outage_cost, plan.substations.p_kw.item()) == pytest.approx((0, 80), abs=1e-6)


def test_ratings_are_the_engines(read):
    more = "new transformer.t buses=[farm low] kvs=[12.47 0.48] kvas=[100 100]"
    assert read(more).lines.max_kw.iloc[-1] == 100
    assert read(f"{more} normhkva=80").lines.max_kw.iloc[-1] == 80
    lines = read("line.l2.emergamps=200\nset %normal=50").lines.set_index("to_bus")
    assert lines.max_kw["farm"] == pytest.approx(3**0.5 * 12.47 * 100)


def said(read, more):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(more)
    return " ".join(str(warning.message) for warning in caught)


def test_reports_and_plots_pass_in_silence(read):
    more = "set maxiter=50 markswitches=y\nsolve mode=snap\nshow voltages\nbuscoords xy.csv"
    more += "\nsetkvbase farm kvll=13\nsolve mode=yearly number=9\nbatchedit load..none kw=1"
    assert said(read, more) == said(read, "")


def test_where_losses_matter_they_are_the_error(read, folder):
    read(
        "clear\nnew circuit.long basekv=12.47 bus1=a mvasc3=1e6\n"
        "new line.l a b r1=18 x1=24 c1=0 c0=0\nnew load.l bus1=b kw=1000 kvar=200"
    )
    found = errors(folder / "run.dss")
    assert found["mean of the phases"] > 0.02 > 10 * found["with losses"]


def test_the_parts_that_may_serve_a_load_are_marked_at_their_buses(read):
    feeder = read(
        "new capacitor.c bus1=mill kvar=300\nnew pvsystem.p 3 Farm.1.2.3\n"
        "new generator.g bus1=head enabled=no\nnew storage.s bus1=src\ndisable storage.s"
    )
    marks = feeder.buses.set_index("bus").left_out
    assert marks[marks != ""].to_dict() == {"mill": "capacitor", "farm": "generator"}
