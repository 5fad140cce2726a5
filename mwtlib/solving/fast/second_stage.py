"""The equations of the second stage, for one scenario and island by island.

An island is one balance and a merit order, unless `Detail` says that it is wired. A wired island
has the paper's linear power flow (Baran and Wu 1989, "Network reconfiguration in distribution
systems for loss reduction and load balancing"). An island on the grid sheds nothing, so it needs
no balance, and only its stores appear.
"""

from dataclasses import dataclass

import numpy as np

from mwtlib.solving.fast.builder import NO_ROW, Builder
from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.stage import DIESEL_SURPLUS, NO_WIND, WIND, WIND_SURPLUS, Role, Stage
from mwtlib.twostage import blocks

_NO_COLUMN = -1


def build_stage(
    forest: Forest, detail: Detail, supply_kw: np.ndarray, *, shared_sites: bool = False
) -> Stage:
    """The second stage, given the (kind, T, I) most that each supply may give in any scenario.

    `shared_sites` keeps eq. (35) as a row at each site. That is needed when several classes of
    turbine share a site's wind, since the limit of each does not then imply it.
    """
    writer = _Writer(forest, detail, supply_kw)
    writer.substations()
    supplies = writer.supplies(shared_sites)
    sources = writer.stores(supplies)
    loads = writer.loads()
    if detail.wired.any():
        writer.lines(writer.reactive_power(loads, sources))
    return writer.stage()


@dataclass(frozen=True)
class _AtNodes:
    """Columns of real power, and the node at which each stands."""

    node: np.ndarray
    column: np.ndarray

    def select(self, which: np.ndarray) -> "_AtNodes":
        return _AtNodes(self.node[which], self.column[which])

    def joined(self, other: "_AtNodes") -> "_AtNodes":
        return _AtNodes(np.r_[self.node, other.node], np.r_[self.column, other.column])


class _Writer:
    """Writes the second stage into a Builder, one physical law at a time."""

    def __init__(self, forest: Forest, detail: Detail, supply_kw: np.ndarray) -> None:
        self.forest, self.data, self.detail = forest, forest.data, detail
        self.lp = Builder()
        self.on_grid = detail.on_grid(forest)[forest.island]  # (N,)
        self.wired = detail.wired[forest.island]  # (N,)
        self.supply_kw = np.where(self.on_grid[forest.site_node], 0, supply_kw)
        self.balance = self._balances()  # (N,): the row that each node's real power enters
        self.surplus_row = np.full(forest.islands, NO_ROW)  # surplus ≤ what electrolysers take
        self._roles: list[tuple[np.ndarray, Role, np.ndarray]] = []  # columns, role, items
        self._wind_columns: list[int] = []
        self._wind_cell_of_row: dict[int, int] = {}

    def _balances(self) -> np.ndarray:
        """Eq. (14): a row for each node of a wired island, and one for each other island."""
        forest, off_grid = self.forest, ~self.on_grid
        owner = np.where(self.wired, forest.islands + np.arange(forest.nodes), forest.island)
        owners, row = np.unique(owner[off_grid], return_inverse=True)
        balance = np.full(forest.nodes, NO_ROW)
        balance[off_grid] = self.lp.equations(len(owners))[row]
        return balance

    def _columns(
        self,
        role: Role,
        items: np.ndarray,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
        cost: np.ndarray | float = 0,
    ) -> np.ndarray:
        """A column for each item, whose values can be read back by their role."""
        columns = self.lp.columns(np.broadcast_to(lower, items.shape), upper, cost)
        self._roles.append((columns, role, items))
        return columns

    def _rows_at(self, nodes: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """(N,): a new row for each node of the mask."""
        rows = np.full(self.forest.nodes, NO_ROW)
        rows[nodes] = self.lp.rows(np.full(nodes.sum(), lower), upper)
        return rows

    def substations(self) -> None:
        """Eq. (18)."""
        node = self.forest.substation_node
        most_kw = np.broadcast_to(self.data.substations.max_kw, node.shape)
        used = ~self.on_grid[node] & (most_kw > 0)
        self.lp.add(self.balance[node[used]], self.lp.columns(0, most_kw[used]))

    def supplies(self, shared_sites: bool) -> _AtNodes:
        """Eqs. (35)-(36). Eq. (34) is the columns' upper bound, which the routes decide."""
        kind, period, site = np.nonzero(self.supply_kw)
        supply = np.flatnonzero(self.supply_kw)
        power = self._columns(Role.SUPPLY, supply, 0, self.supply_kw[kind, period, site])
        node = self.forest.site_node[period, site]
        self.lp.add(self.balance[node], power)

        is_surplus = (kind == WIND_SURPLUS) | (kind == DIESEL_SURPLUS)
        island = self.forest.island[node[is_surplus]]
        islands = np.unique(island)
        self.surplus_row[islands] = self.lp.at_most(np.zeros(len(islands)))
        self.lp.add(self.surplus_row[island], power[is_surplus])

        is_wind = (kind == WIND) | (kind == WIND_SURPLUS)
        self._wind_columns.extend(power[is_wind])
        limit = self.data.case.wind_limit
        if limit == "microgrid" or (limit == "site" and shared_sites):
            self._shared_wind(period[is_wind], site[is_wind], power[is_wind])
        return _AtNodes(node, power)

    def _shared_wind(self, period: np.ndarray, site: np.ndarray, power: np.ndarray) -> None:
        """Eq. (35), for each microgrid or each site. `Stage.in_scenarios` fills in ξ."""
        data = self.data
        wind_cell = period * data.wind_kw.shape[2] + data.sites.microgrid[site]
        site_cell = period * len(data.sites.bus) + site
        shared_in = wind_cell if data.case.wind_limit == "microgrid" else site_cell
        _, first, group = np.unique(shared_in, return_index=True, return_inverse=True)
        rows = self.lp.at_most(np.zeros(len(first)))
        self.lp.add(rows[group], power)
        self._wind_cell_of_row.update(zip(rows, wind_cell[first], strict=True))

    def stores(self, supplies: _AtNodes) -> _AtNodes:
        """Eqs. (27)-(33). Returns all that generates: the supplies and the fuel cells."""
        lp, forest, stores = self.lp, self.forest, self.data.stores
        # A store rests once its island is on the grid for good.
        off_grid = ~self.on_grid[forest.store_node]  # (T, H)
        active = np.logical_or.accumulate(off_grid[::-1])[::-1]
        store, node = np.nonzero(active)[1], forest.store_node[active]
        # Burning hydrogen on the grid saves nothing. It can only make room in the tank,
        # which matters only where the electrolyser's load may later ease a wire.
        ever_wired = self.wired[forest.store_node].any(axis=0)  # (H,)
        may_burn = ~self.on_grid[node] | ever_wired[store]

        items = np.flatnonzero(active)
        p2h = self._columns(Role.P2H, items, 0, stores.p2h_kw[store])
        h2p = self._columns(Role.H2P, items, 0, np.where(may_burn, stores.h2p_kw[store], 0))
        lp.add(self.balance[node], p2h, -1)
        lp.add(self.surplus_row[forest.island[node]], p2h, -1)
        lp.add(self.balance[node], h2p)
        self._tanks(active, p2h, h2p)

        # In a wired island the mode is there even when it is not binary: it tightens the bound.
        has_mode = self.detail.modes[store] | self.wired[node]
        sources = supplies.joined(_AtNodes(node, h2p))
        self._modes(store[has_mode], p2h[has_mode], h2p[has_mode])
        self._charging_from_others(_AtNodes(node, p2h).select(has_mode), h2p[has_mode], sources)
        return sources

    def _tanks(self, active: np.ndarray, p2h: np.ndarray, h2p: np.ndarray) -> None:
        """Eqs. (28)-(30) in the (T, H) `active` periods.

        A level is in kWh of fuel-cell output, on the same scale as the balances. It counts from
        the initial level, which may be huge.
        """
        lp, stores, hours = self.lp, self.data.stores, self.data.case.hours
        period, store = np.nonzero(active)
        kwh_per_kg = 1 / stores.kg_per_kwh_out[store]
        lowest = (stores.min_kg - stores.initial_kg)[store] * kwh_per_kg
        highest = (stores.max_kg - stores.initial_kg)[store] * kwh_per_kg
        level = np.full(active.shape, _NO_COLUMN)
        level[active] = lp.columns(lowest, highest)
        tank, later = lp.equations(len(store)), period > 0
        lp.add(tank, level[active])
        lp.add(tank[later], level[period[later] - 1, store[later]], -1)
        lp.add(tank, p2h, -hours * stores.kg_per_kwh_in[store] * kwh_per_kg)
        lp.add(tank, h2p, hours)

    def _modes(self, store: np.ndarray, p2h: np.ndarray, h2p: np.ndarray) -> None:
        """Eqs. (31)-(33): a store charges or burns, and not both."""
        lp, stores = self.lp, self.data.stores
        charging = lp.columns(0, 1, integer=self.detail.modes[store])
        charge_limit = lp.at_most(np.zeros(len(store)))
        lp.add(charge_limit, p2h)
        lp.add(charge_limit, charging, -stores.p2h_kw[store])
        burn_limit = lp.at_most(stores.h2p_kw[store])
        lp.add(burn_limit, h2p)
        lp.add(burn_limit, charging, stores.h2p_kw[store])

    def _charging_from_others(self, p2h: _AtNodes, h2p: np.ndarray, sources: _AtNodes) -> None:
        """What eq. (33) implies with no substation: an electrolyser runs on others' power.

        The store's own fuel cell is among the island's sources, and cancels.
        """
        island = self.forest.island
        cut_off = self.forest.island_substation_kw[island[p2h.node]] == 0
        rows = self.lp.at_most(np.zeros(cut_off.sum()))
        self.lp.add(rows, p2h.column[cut_off])
        self.lp.add(rows, h2p[cut_off])
        store, source = np.nonzero(island[p2h.node[cut_off], None] == island[sources.node])
        self.lp.add(rows[store], sources.column[source], -1)

    def loads(self) -> _AtNodes:
        """Eqs. (10) and (16): all load is paid for, and what is served earns its price back.

        Loads that share a balance and a price are one column. A load so far down the merit order
        that no supply can reach it has none.
        """
        forest, off_grid = self.forest, ~self.on_grid
        self.lp.constant = float(forest.shed_cost[off_grid] @ forest.demand_kw[off_grid])
        most_supply_kw = (
            forest.island_substation_kw
            + forest.total(forest.store_node, self.data.stores.h2p_kw)
            + forest.total(forest.site_node, self.supply_kw.sum(axis=0))
        )
        in_reach = self.wired | (forest.load_ahead_kw < most_supply_kw[forest.island])
        node = np.flatnonzero(off_grid & in_reach & (forest.demand_kw > 0))
        prices, price = np.unique(forest.shed_cost[node], return_inverse=True)
        balance_and_price = self.balance[node] * len(prices) + price
        _, first, group = np.unique(balance_and_price, return_index=True, return_inverse=True)
        demand_kw, node = np.bincount(group, forest.demand_kw[node]), node[first]
        served = self._columns(Role.SERVED_KW, node, 0, demand_kw, -forest.shed_cost[node])
        self.lp.add(self.balance[node], served, -1)
        return _AtNodes(node, served)

    def reactive_power(self, loads: _AtNodes, sources: _AtNodes) -> np.ndarray:
        """Eqs. (15), (17), (19) and (21) in the wired islands. Returns the (N,) balance rows."""
        lp, forest, buses = self.lp, self.forest, self.data.buses
        balance = self._rows_at(self.wired, 0, 0)

        in_step = buses.in_step[forest.bus]
        tied = loads.select(in_step[loads.node])
        kvar_per_kw = forest.demand_kvar[tied.node] / forest.demand_kw[tied.node]
        lp.add(balance[tied.node], tied.column, -kvar_per_kw)
        node = np.flatnonzero(self.wired & ~in_step & (forest.demand_kvar != 0))
        demand_kvar = forest.demand_kvar[node]
        free = self._columns(Role.SERVED_KVAR, node, demand_kvar.clip(max=0), demand_kvar.clip(0))
        lp.add(balance[node], free, -1)

        used = self.wired[forest.substation_node]
        most_kvar = np.broadcast_to(self.data.substations.max_kvar, used.shape)[used]
        supplied = self._columns(Role.SUBSTATION_KVAR, np.flatnonzero(used), 0, most_kvar)
        lp.add(balance[forest.substation_node[used]], supplied)

        generates = self.wired & np.isin(np.arange(forest.nodes), sources.node)
        node = np.flatnonzero(generates)
        made = self._columns(Role.GENERATION_KVAR, node, -np.inf, np.inf)
        lp.add(balance[node], made)
        for tangent, lower, upper in (buses.tan_min, 0, np.inf), (buses.tan_max, -np.inf, 0):
            power_factor = self._rows_at(generates, lower, upper)  # on kvar - tangent · kW
            lp.add(power_factor[node], made)
            lp.add(power_factor[sources.node], sources.column, -tangent[forest.bus[sources.node]])
        return balance

    def lines(self, reactive_balance: np.ndarray) -> None:
        """Eqs. (22)-(26) in the wired islands."""
        lp, forest, lines, buses = self.lp, self.forest, self.data.lines, self.data.buses
        arcs = self.wired[forest.arc_start]
        start, end, line = forest.arc_start[arcs], forest.arc_end[arcs], forest.arc_line[arcs]
        volt, bus = np.full(forest.nodes, _NO_COLUMN), forest.bus[self.wired]
        volt[self.wired] = lp.columns(buses.volt_min[bus], buses.volt_max[bus])
        drop = lp.equations(len(line))
        lp.add(drop, volt[start])
        lp.add(drop, volt[end], -1)
        for balance, rating, ohm in (
            (self.balance, lines.max_kw, lines.r_ohm),
            (reactive_balance, lines.max_kvar, lines.x_ohm),
        ):
            flow = lp.columns(-rating[line], rating[line])
            lp.add(balance[start], flow, -1)
            lp.add(balance[end], flow)
            lp.add(drop, flow, -ohm[line])

    def stage(self) -> Stage:
        """All that has been written."""
        program = self.lp.build()
        role, item = np.full(len(program.cost), Role.OTHER), np.zeros(len(program.cost), int)
        for columns, its_role, items in self._roles:
            role[columns], item[columns] = its_role, items
        wind_cell = np.full(len(program.row_lower), NO_WIND)
        wind_cell[list(self._wind_cell_of_row)] = list(self._wind_cell_of_row.values())
        block = blocks(program.matrix)[1]
        has_wind = np.isin(block, block[self._wind_columns])
        return Stage(program, role, item, block, has_wind, wind_cell)
