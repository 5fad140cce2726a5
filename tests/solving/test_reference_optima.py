import pytest

from mwtlib import solve
from tests.reference import LARGE, SMALL, reference_case


@pytest.mark.parametrize("solver", ["SCIP", pytest.param("HIGHS", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "method", [pytest.param("full", marks=pytest.mark.slow), "compact", "decomposed"]
)
@pytest.mark.parametrize("name", SMALL)
def test_small_optima_with_and_without_units(name, method, solver):
    case = reference_case(name)
    for key, variant in ("objective", case), ("objective_without_units", case.with_fleet(0)):
        plan = solve(variant, method, solver, gap=1e-6)
        assert plan.status == "optimal"
        assert plan.objective == pytest.approx(SMALL[name][key], rel=2e-6)
        assert plan.bound == pytest.approx(SMALL[name][key], rel=2e-6)


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "auto") for name in LARGE), ("damage-5", "compact")]
)
def test_large_optima_lie_between_bound_and_plan(name, method):
    plan = solve(reference_case(name), method)
    assert plan.status == "optimal"
    assert plan.gap <= 1e-4
    assert plan.bound - 0.01 <= LARGE[name]["objective"] <= plan.objective + 0.01


def test_auto_decomposes_only_what_is_large():
    assert solve(reference_case("one-scenario")).method == "compact"
    assert solve(reference_case("damage-8")).method == "decomposed"


def test_a_store_alone_in_its_island_needs_no_binaries_to_be_proved():
    case = reference_case("damage-5").replace(reactive_shedding="proportional")
    plan = solve(case, gap=1e-3)
    assert (plan.status, plan.method) == ("optimal", "decomposed")


def test_decomposed_falls_back_where_the_modes_matter():
    # Charging while discharging would make reactive power here.
    plan = solve(reference_case("everything-binds"), "decomposed", "HIGHS")
    assert plan.method == "compact"
    assert plan.objective == pytest.approx(SMALL["everything-binds"]["objective"], rel=1e-4)
