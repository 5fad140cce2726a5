"""Islands whose saving can be looked up.

If an island's cost depends only on how many units of one class stand at one site, we work it out
once for each number, by the merit order, and average it over the scenarios. Each step then has a
fixed saving, and the island needs no second stage at all. The expected cost is separable, as in a
problem with simple recourse (Birge and Louveaux 2011, "Introduction to Stochastic Programming").
"""

import numpy as np

from mwtlib.solving.fast.islands import Detail, Forest
from mwtlib.solving.fast.steps import SiteSteps
from mwtlib.twostage import summing


def has_table(forest: Forest, detail: Detail, steps: SiteSteps) -> np.ndarray:
    """(Z,): whether a step's saving depends on no other decision. These are the conditions."""
    data = forest.data
    has_store = forest.total(forest.store_node, 1.0) > 0
    has_substation = forest.island_substation_kw > 0
    one_supplier = forest.total(forest.site_node, _families_at_sites(forest, steps)) == 1
    is_simple = (one_supplier & ~has_store & ~has_substation & ~detail.wired)[forest.site_island]
    if data.case.wind_limit == "microgrid":  # other islands may draw on the same wind
        turbines = _families_at_sites(forest, steps.select(steps.is_wind))
        in_microgrid = turbines @ summing(data.sites.microgrid, data.wind_kw.shape[2])  # (T, G)
        is_simple &= in_microgrid[:, data.sites.microgrid] <= 1
    return is_simple[steps.period, steps.site]


def expected_savings(forest: Forest, steps: SiteSteps) -> np.ndarray:
    """(Z,): the expected outage cost that each step saves. Each must have a table."""
    island = forest.site_island[steps.period, steps.site]
    step, node = forest.by_island.T.tocsr()[island].nonzero()  # each step with its island's nodes

    def worth(supply_kw: np.ndarray) -> np.ndarray:
        served_kw = forest.data.probability @ forest.served_kw(supply_kw[:, step], node)
        return np.bincount(step, served_kw * forest.shed_cost[node], len(island))

    return worth(steps.after_kw) - worth(steps.before_kw)


def _families_at_sites(forest: Forest, steps: SiteSteps) -> np.ndarray:
    """(T, I): how many classes have steps at each site. All the mixes count as one."""
    present = np.zeros((*forest.site_node.shape, len(forest.data.classes) + 1), bool)
    present[steps.period, steps.site, steps.family] = True
    return present.sum(axis=2)
