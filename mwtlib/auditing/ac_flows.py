"""AC power flows of many small networks at once, by pandapower."""

import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mwtlib.io.extras import library

_BUSES_IN_A_BATCH = 4000  # beyond this, pandapower's work for each slack bus starts to tell
_TOLERANCE_MVA = 1e-7
_LEAST_IMPEDANCE = 1e-7  # p.u.; Newton's method cannot take the 0 of a switch
_MOST_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Network:
    """A connected network with one slack bus. Buses count from 0."""

    starts: np.ndarray  # (line,)
    ends: np.ndarray  # (line,)
    impedance: np.ndarray  # (line,), complex, p.u. on 1 MVA
    load_kva: np.ndarray  # (bus,), complex, net of all generation but the slack's extra
    slack: int
    slack_v_pu: float

    def key(self) -> tuple:
        arrays = self.starts, self.ends, self.impedance, self.load_kva.round(7)
        return self.slack, round(self.slack_v_pu, 10), *(array.tobytes() for array in arrays)


@dataclass(frozen=True, eq=False)
class Flow:
    v_pu: np.ndarray  # (bus,)
    into_lines_kva: np.ndarray  # (2, line), complex: what enters at the start and at the end
    slack_kva: complex


def power_flows(networks: Sequence[Network]) -> list[Flow | None]:
    """Each network's flow, or None where Newton-Raphson does not converge."""
    pandapower = library("pandapower", "pandapower", "The AC check")
    keys = [network.key() for network in networks]
    flows: dict[tuple, Flow | None] = {}
    batch: dict[tuple, Network] = {}
    buses = 0
    distinct = dict(zip(keys, networks, strict=True))
    for count, (key, network) in enumerate(distinct.items(), start=1):
        if len(network.starts):
            batch[key] = network
            buses += len(network.load_kva)
        else:
            flows[key] = Flow(np.array([network.slack_v_pu]), np.zeros((2, 0)), network.load_kva[0])
        if batch and (buses >= _BUSES_IN_A_BATCH or count == len(distinct)):
            solved = _Batch(pandapower, list(batch.values())).solve(0, len(batch))
            flows.update(zip(batch, solved, strict=True))
            batch, buses = {}, 0
    return [flows[key] for key in keys]


@cache
def _empty_net(pandapower: Any) -> Any:
    """Making one takes longer than a batch's power flow; copying it does not."""
    return pandapower.create_empty_network(sn_mva=1, add_stdtypes=False)


class _Batch:
    """Several networks side by side in one net, at 1 kV, where an ohm is 1 p.u. on 1 MVA."""

    def __init__(self, pandapower: Any, networks: list[Network]) -> None:
        self.pandapower = pandapower
        self.first_bus = np.cumsum([0, *(len(network.load_kva) for network in networks)])
        self.first_line = np.cumsum([0, *(len(network.starts) for network in networks)])
        shift = np.repeat(self.first_bus[:-1], np.diff(self.first_line))
        starts, ends, impedance, load_kva = (
            np.concatenate([getattr(network, name) for network in networks])
            for name in ("starts", "ends", "impedance", "load_kva")
        )
        impedance[abs(impedance) < _LEAST_IMPEDANCE] = 1j * _LEAST_IMPEDANCE

        net = self.net = deepcopy(_empty_net(pandapower))
        buses = pandapower.create_buses(net, len(load_kva), vn_kv=1)
        pandapower.create_loads(net, buses, load_kva.real / 1000, load_kva.imag / 1000)
        pandapower.create_lines_from_parameters(
            net,
            starts + shift,
            ends + shift,
            length_km=1,
            r_ohm_per_km=impedance.real,
            x_ohm_per_km=impedance.imag,
            c_nf_per_km=0,
            max_i_ka=1,
        )
        pandapower.create_ext_grid(net, 0)  # one row, to repeat: creating each is slow
        net.ext_grid = net.ext_grid.loc[[0] * len(networks)].reset_index(drop=True)
        net.ext_grid["bus"] = self.first_bus[:-1] + [network.slack for network in networks]
        net.ext_grid["vm_pu"] = [network.slack_v_pu for network in networks]

    def solve(self, first: int, end: int) -> Iterator[Flow | None]:
        """The flows of networks `first` to `end - 1`. One that fails stops all, so then halve."""
        if self._converges(first, end):
            yield from self._results(first, end)
        elif end - first == 1:
            yield None
        else:
            yield from self.solve(first, (first + end) // 2)
            yield from self.solve((first + end) // 2, end)

    def _converges(self, first: int, end: int) -> bool:
        net, low, high = self.net, self.first_bus[first], self.first_bus[end]
        net.bus["in_service"] = (low <= net.bus.index) & (net.bus.index < high)
        net.line["in_service"] = net.line["from_bus"].between(low, high - 1)
        net.ext_grid["in_service"] = net.ext_grid["bus"].between(low, high - 1)
        # Each bus starts at its own slack's voltage: a step across a switch would be huge.
        start_v_pu = np.repeat(net.ext_grid["vm_pu"].to_numpy(), np.diff(self.first_bus))
        try:
            with warnings.catch_warnings(action="ignore"):  # of overflow, as a flow diverges
                self.pandapower.runpp(
                    net,
                    init_vm_pu=start_v_pu,
                    init_va_degree="flat",
                    tolerance_mva=_TOLERANCE_MVA,
                    max_iteration=_MOST_ITERATIONS,
                    numba=False,
                    lightsim2grid=False,
                )
        except self.pandapower.LoadflowNotConverged:
            return False
        return True

    def _results(self, first: int, end: int) -> list[Flow]:
        line, slack = self.net.res_line, self.net.res_ext_grid
        v_pu = self.net.res_bus["vm_pu"].to_numpy(copy=True)
        into = 1000 * np.array(
            [line[f"p_{side}_mw"] + 1j * line[f"q_{side}_mvar"] for side in ("from", "to")]
        )
        slack_kva = 1000 * (slack["p_mw"] + 1j * slack["q_mvar"]).to_numpy()
        return [
            Flow(
                v_pu[self.first_bus[k] : self.first_bus[k + 1]],
                into[:, self.first_line[k] : self.first_line[k + 1]],
                slack_kva[k],
            )
            for k in range(first, end)
        ]
