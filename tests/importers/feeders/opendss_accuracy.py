"""The voltages of an imported OpenDSS feeder beside those of OpenDSS's unbalanced power flow.

python -m tests.importers.feeders.opendss_accuracy MASTER.dss ...
"""

import sys
from pathlib import Path

import numpy as np

from mwtlib.auditing.ac_flows import power_flow
from mwtlib.importers.feeders.opendss_circuits import opendss_network
from mwtlib.importers.feeders.opendss_scripts import read_circuit
from mwtlib.importers.feeders.peak_load_check import PeakFlow
from mwtlib.importers.feeders.radial import radial_feeder
from tests.imported import quietly


def opendss_voltages(path, network):
    """Each phase of each bus, with constant-power loads, no capacitors and taps as written."""
    dss = read_circuit(path).dss
    dss("batchedit load..* model=1 vminpu=0.1 vlowpu=0.05 vmaxpu=2")
    dss("batchedit capacitor..* enabled=no\nset controlmode=off maxiterations=500\nsolve")
    assert dss.Solution.Converged()
    voltages = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        volts = np.array(dss.Bus.VMagAngle()[::2])[np.array(dss.Bus.Nodes()) <= 3]
        voltages[name] = volts / (1000 * network.buses[name].kv / 3**0.5)
    return voltages


def with_losses(flow):
    place = {bus: number for number, bus in enumerate(flow.buses)}
    ends = np.array([(place[near], place[far]) for near, far, _ in flow.lines]).T
    impedance, loads = (np.array(list(each.values())) for each in (flow.impedance, flow.loads))
    slack, slack_v_pu = np.array([place[flow.root]]), np.array([flow.buses[flow.root].v_max_pu])
    return dict(zip(place, power_flow(ends, impedance, loads, slack, slack_v_pu).v_pu, strict=True))


def errors(path):
    """The largest errors in p.u., over the buses that power flows through."""
    network = opendss_network(path)
    feeder, theirs = quietly(radial_feeder, network), opendss_voltages(path, network)
    flow = PeakFlow(next(feeder.microgrids.itertuples()), feeder.buses, feeder.lines)
    linear, exact = flow.linear_voltages(), with_losses(flow)
    loaded = [bus for bus, kva in flow.flows.items() if kva]
    whole = [bus for bus in loaded if len(theirs[bus]) == 3]
    return {
        "mean of the phases": max(abs(linear[bus] - theirs[bus].mean()) for bus in whole),
        "with losses": max(abs(exact[bus] - theirs[bus].mean()) for bus in whole),
        "any one phase": max(abs(linear[bus] - theirs[bus]).max() for bus in loaded),
    }


if __name__ == "__main__":
    for file in sys.argv[1:]:
        print(file, {name: round(float(pu), 4) for name, pu in errors(Path(file)).items()})
