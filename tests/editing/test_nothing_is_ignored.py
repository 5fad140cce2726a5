"""What an edit says counts, or is refused."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from mwtlib import SolveError, build_model, load_case, solve
from mwtlib.model import equations

TOY = load_case("toy")


def inject(m):
    m.inject("MG1", 5, kw=10)


def repair(m):
    m.set_in_service("MG1", 2, 3, np.ones(m.case.periods))


def switch(m):
    on = m.variable(m.case.periods, stage="first", boolean=True, name="on")
    m.set_in_service("MG1", 2, 3, on)


@pytest.mark.parametrize("other_name", [False, True])
@pytest.mark.parametrize(
    ("group", "change"),
    [("real_balance", inject), ("voltages", repair), ("voltages", switch)],
)
def test_a_copy_from_before_a_change_is_refused(group, change, other_name):
    def edit(m):
        copy = getattr(equations, group)(m.data, m.decisions)
        change(m)
        del m.constraints[group]
        m.constraints["mine" if other_name else group] = copy

    with pytest.raises(ValueError, match=f"cannot reach your own '{group}'"):
        solve(TOY, edit=edit)


def test_a_balance_of_one_s_own_must_hold_the_injection():
    def edit(m, leaves_it_out):
        inject(m)
        x = replace(m.decisions, injected_kw=0) if leaves_it_out else m.decisions
        buses = replace(m.data.buses, demand_kw=m.data.buses.demand_kw + 1e-6)
        m.constraints["real_balance"] = equations.real_balance(replace(m.data, buses=buses), x)

    assert solve(TOY, edit=lambda m: edit(m, False)).objective == pytest.approx(750, abs=0.1)
    with pytest.raises(ValueError, match=r"with m\.decisions\.injected_kw in it"):
        solve(TOY, edit=lambda m: edit(m, True))


def test_a_switched_line_never_falls_back_on_a_rating_that_the_edit_has_raised():
    def edit(m):
        switch(m)
        data = replace(m.data, lines=replace(m.data.lines, max_kw=10 * m.data.lines.max_kw))
        m.constraints["line_limits"] = equations.line_limits(data, m.decisions)
        m.constraints["unit_capacity"] = [m.decisions.output <= 60 * m.decisions.connected]

    with pytest.raises(ValueError, match=r"the most that it can carry.*keep 'line_limits'"):
        solve(TOY.replace(lines=TOY.lines.assign(max_kw=10, max_kvar=10)), edit=edit)


def test_a_bound_that_is_set_in_place_counts():
    def edit(m):
        m.decisions.output.attributes["bounds"] = [0, 10]

    capped = solve(TOY, constraints=lambda m: [m.decisions.output <= 10])
    assert solve(TOY, edit=edit).objective == pytest.approx(capped.objective)
    assert capped.objective > solve(TOY).objective + 1


@pytest.mark.parametrize("kind", ["diag", "complex"])
def test_a_kind_of_variable_that_no_solver_takes_is_named(kind):
    def edit(m):
        m.costs["odd"] = cp.sum(cp.abs(cp.Variable((2, 2), **{kind: True})))

    with pytest.raises(ValueError, match="'odd' has a complex or diagonal variable"):
        solve(TOY, edit=edit)


def test_a_file_never_loses_a_tiny_factor_or_its_integers(tmp_path):
    model = build_model(TOY)
    model.write(tmp_path / "toy.lp")
    sections = {"bin", "gen", "semi", "binary", "general"}
    assert sections & {*(tmp_path / "toy.lp").read_text().splitlines()} == {"binary", "general"}
    model.constraints["cap"] = [model.by_period(model.output_kw()) / 1e9 <= 20e-9]
    with pytest.raises(ValueError, match="'cap' has a factor of 1e-09 or less"):
        model.write(tmp_path / "toy.mps")


def test_only_the_rules_at_fault_are_named_with_their_lines():
    def edit(m):
        m.constraints["ok"] = [m.connected() <= 5]
        m.constraints["busy"] = [m.connected()[-1] >= 1]
        m.constraints["fine"] = [m.shed_kw() >= 0]
        m.constraints["idle"] = [m.connected() <= 0]
        m.inject("MG1", 5, kw=m.variable(stage="first", name="kw", bounds=[0, 1]))

    with pytest.raises(SolveError) as caught:
        solve(TOY, edit=edit)
    message, line = str(caught.value), edit.__code__.co_firstlineno
    assert f"'busy' (line {line + 2})" in message and f"'idle' (line {line + 4})" in message
    assert not any(word in message for word in ("'ok'", "'fine'", "injections"))


def test_a_fixed_supply_with_nowhere_to_go_is_explained():
    with pytest.raises(SolveError, match=r"bus 5 of MG1 cannot be balanced.*must all be used"):
        solve(TOY, edit=lambda m: m.inject("MG1", 5, kw=1e4))


def test_a_partly_integer_variable_keeps_its_fractions():
    def edit(m):
        amounts = cp.Variable(2, integer=[(0,)], nonneg=True)
        m.constraints["least"] = [amounts >= 1.4]
        m.costs = {"spares": 10 * cp.sum(amounts)}

    plan = solve(TOY.with_fleet(0), edit=edit)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(34))


def test_a_slip_is_never_placed_in_an_installed_package():
    package = {}
    source = "def check(): raise ValueError('no')"
    exec(compile(source, "site-packages/other.py", "exec"), package)
    with pytest.raises(ValueError, match=r"failed at `.*package\["):
        solve(TOY, edit=lambda m: package["check"]())
