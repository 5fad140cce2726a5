"""The AC power flow of radial networks, by backward and forward sweeps."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

_MOST_SWEEPS = 200
_SETTLED_PU = 1e-10
_COLLAPSED_PU = 0.01  # a lower voltage is not divided by, so that no current becomes infinite


class Flow(NamedTuple):
    v_pu: np.ndarray  # (bus,), NaN where the sweeps do not settle, as when the voltage collapses
    into_lines_kva: np.ndarray  # (2, line), complex: what enters at the start and at the end
    slack_kva: np.ndarray  # (slack,), complex


def power_flow(
    ends: np.ndarray,  # (2, line): the buses at each line's start and end, counted from 0
    impedance: np.ndarray,  # (line,), complex, p.u. on 1 MVA
    load_kva: np.ndarray,  # (bus,), complex, net of generation
    slacks: np.ndarray,  # a bus of each tree, which supplies what is lacking
    slack_v_pu: np.ndarray,
) -> Flow:
    """Solve any number of trees at once."""
    lines, buses = len(impedance), len(load_kva)
    # A row for the drop along each line, and one for each slack's voltage. The transpose adds up
    # the currents at each bus, so one factorisation serves both sweeps.
    signs = np.repeat([1 + 0j, -1, 1], [lines, lines, len(slacks)])
    rows = np.r_[np.arange(lines), np.arange(buses)]
    tree = splu(csc_array((signs, (rows, np.r_[ends.ravel(), slacks])), shape=(buses, buses)))
    currents = np.zeros(buses, dtype=complex)
    voltages = tree.solve(np.r_[currents[:lines], slack_v_pu])
    for _ in range(_MOST_SWEEPS):
        before = np.where(abs(voltages) > _COLLAPSED_PU, voltages, 1)
        currents = tree.solve(-np.conj(load_kva / 1000 / before), trans="T")
        voltages = tree.solve(np.r_[impedance * currents[:lines], slack_v_pu])
        if (settled := abs(voltages - before) < _SETTLED_PU).all():
            break
    into_lines = 1000 * voltages[ends] * np.conj([currents[:lines], -currents[:lines]])
    slack_kva = -1000 * slack_v_pu * np.conj(currents[lines:])
    return Flow(np.where(settled, abs(voltages), np.nan), into_lines, slack_kva)
