"""A plan's decisions as arrays, with the axes of model/data.py."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mwtlib.model.data import Data, bus_numbers, positions
from mwtlib.plan import Edit


@dataclass(frozen=True)
class Schedule:
    """The first stage: where each unit is."""

    stop: np.ndarray  # (U, T), -1 on the road
    site: np.ndarray  # (U, T), -1 unless connected

    def travel_cost(self, data: Data) -> float:
        return float(data.units.travel_cost @ (self.stop < 0).sum(axis=1))


@dataclass(frozen=True)
class Dispatch:
    """The second stage: what flows in each scenario."""

    unit_kw: np.ndarray  # (S, T, U)
    p2h_kw: np.ndarray  # (S, T, H)
    h2p_kw: np.ndarray  # (S, T, H)
    gained_kg: np.ndarray  # (S, T, H), since the start
    substation_kw: np.ndarray  # (S, T, G)
    substation_kvar: np.ndarray  # (S, T, G)
    shed_kw: np.ndarray  # (S, T, B)
    shed_kvar: np.ndarray  # (S, T, B)
    generation_kvar: np.ndarray  # (S, T, B)
    volt: np.ndarray  # (S, T, B), scaled as in Buses
    flow_kw: np.ndarray  # (S, T, L)
    flow_kvar: np.ndarray  # (S, T, L)

    def scenario_costs(self, data: Data) -> np.ndarray:
        return np.einsum("stb,stb->s", self.shed_kw, data.buses.shed_cost)


@dataclass(frozen=True)
class Answer:
    """Both stages, and what an edit adds to them."""

    schedule: Schedule
    operation: Dispatch
    edit: Edit | None = None

    def cost(self, data: Data) -> float:
        if self.edit:
            return sum(self.edit.costs.values())
        outage = data.probability @ self.operation.scenario_costs(data)
        return self.schedule.travel_cost(data) + float(outage)


def schedule_of(data: Data, routes: pd.DataFrame) -> Schedule:
    """A table in the form of `Plan.routes`, as numbers."""
    case = data.case
    stop, site = np.full((2, len(data.units.depot), data.periods), -1)
    parked, connected = routes.dropna(subset="node"), routes.dropna(subset="bus")
    stop[positions(parked.unit, case.fleet.unit), parked.period - 1] = positions(
        parked.node, data.stops.names
    )
    site[positions(connected.unit, case.fleet.unit), connected.period - 1] = positions(
        bus_numbers(case, connected), data.sites.bus
    )
    return Schedule(stop, site)
