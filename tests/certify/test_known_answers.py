"""Random models in decimals, far units and near cancellation, whose answers are known in exact arithmetic."""

import random
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from bnbqcqp import Model

SEEDS = pytest.mark.parametrize("seed", range(8))
INF = np.inf


def decimal(rng, size, places):
    return Decimal(rng.randint(10**places, size * 10**places)) / 10**places


def solved(model, least, slack, may_stall=False, **options):
    """No claim may be false by more than `slack`, where `least` is the true minimum."""
    result = model.solve(threads=1, node_limit=40 if may_stall else 1000, **options)
    assert result.status in (("optimal", "stalled", "node_limit") if may_stall else ("optimal",))
    assert result.bound is None or result.bound <= least + slack
    assert result.objective is None or result.objective >= least - slack
    assert result.status != "optimal" or result.objective <= least + slack + 1e-4 * abs(least)
    return result


@SEEDS
def test_a_slack_that_several_rows_bring_to_zero_at_capacity(seed):
    rng, model = random.Random(seed), Model()
    size = 10 ** rng.randint(1, 7)
    rates, most = [decimal(rng, 9, 2) for _ in range(3)], [decimal(rng, size, 2) for _ in range(3)]
    least = [rng.choice([0, cap, max(0, cap - 1)]) for cap in most]
    loads = model.add_variables(3, list(map(float, least)), list(map(float, most)))
    part, slack, reward = model.add_variables(3, 0, [INF, INF, 1])
    rest = decimal(rng, 9, 3)
    model.add_constraint(float(rates[0]) * loads[0] + part == float(rates[0] * most[0] + rest))
    total = rates[1] * most[1] + rates[2] * most[2] - rest
    model.add_constraint(
        float(rates[1]) * loads[1] + float(rates[2]) * loads[2] + slack == part + float(total)
    )
    model.add_constraint(slack * reward == 0)
    model.minimize(-reward)
    solved(model, -1, 1e-6, disable=rng.choice(["", "heuristics", "presolve,heuristics"]))


@SEEDS
def test_a_set_or_an_indicator_that_is_met_just_at_a_bound(seed):
    rng, model = random.Random(seed), Model()
    rate, most, fee = decimal(rng, 9, 3), decimal(rng, 10 ** rng.randint(1, 6), 2), decimal(rng, 1000, 2)
    load = model.add_variable(float(rng.choice([0, most - 1])), float(most))
    slack, spare, other, reward = model.add_variables(4, 0, [INF, 1, 1, 1])
    spent, budget = float(rate) * load + float(fee), float(rate * most + fee)
    if seed % 2:
        full = model.add_variable(0, 1, integer=True)
        model.add_indicator(full, spent >= budget)
        model.add_constraint(reward <= full)
    else:
        model.add_constraint(spent + slack >= budget)
        model.add_sos([slack, spare, other, reward], kind=rng.randint(1, 2))
    model.minimize(-reward)
    solved(model, -1, 1e-6, disable=rng.choice(["", "heuristics", "presolve,heuristics"]))


@pytest.mark.parametrize(("corner", "most"), [(1e-7, 1), (1e-4, 1), (1, 1e6), (1, 1e7)])
@pytest.mark.parametrize("has_start", [False, True])
def test_a_matrix_is_not_semidefinite_by_the_tolerance_alone(corner, most, has_start):
    model = Model()
    x, y = model.add_variables(2, 0, [1, most * corner])
    model.add_psd_constraint([[x, corner], [corner, y]])
    model.minimize(x * most / corner)
    solved(model, 1, 1e-3, may_stall=True, start=[0, most * corner] if has_start else None)


@SEEDS
def test_a_side_that_the_users_own_sum_leaves_of_zero(seed):
    rng, model = random.Random(seed), Model()
    a, b = decimal(rng, 9, 2), decimal(rng, 9, 2)
    slack, reward = model.add_variables(2, 0, 1)
    model.add_constraint(
        [slack + float(a + b) >= float(a) + float(b), slack + float(a) + float(b) <= float(a + b)]
    )
    model.add_constraint(slack * reward == 0)
    model.minimize(-reward)
    solved(model, -1, 1e-6)


@SEEDS
def test_whole_lots_that_use_up_a_large_budget(seed):
    rng, model = random.Random(seed), Model()
    price, lots, fee = (
        decimal(rng, 9, 2) / 100,
        rng.randint(1, 10 ** rng.randint(3, 10)),
        decimal(rng, 10**7, 2),
    )
    count, fixed = model.add_variable(0, None, integer=True), model.add_variable(float(fee), float(fee))
    model.add_constraint(float(price) * count + fixed <= float(price * lots + fee))
    model.minimize(-count)
    assert solved(model, -lots, 0.5, rel_gap=0, abs_gap=0.5).objective == -lots


@SEEDS
def test_a_substitution_keeps_a_small_difference_of_large_costs(seed):
    rng, model = random.Random(seed), Model()
    big, slope, extra = 10 ** rng.randint(9, 14), rng.choice([1, 3, 7, 10]), rng.choice([-1, 1])
    x, y = model.add_variables(2, 0, [1000, 10])
    model.add_constraint(slope * x == y)
    model.minimize(slope * big * x - (big + extra) * y)
    result = model.solve(threads=1, node_limit=10)
    assert result.bound <= min(0, -10 * extra)


@SEEDS
def test_a_nearly_convex_form_is_charged_on_its_box(seed):
    rng, model = random.Random(seed), Model()
    big, reach, slope = 10 ** rng.randint(11, 14), rng.choice([1, 10, 1000]), rng.randint(1, 3)
    x, y = model.add_variables(2, [-reach, -slope * reach], [reach, slope * reach])
    body = (big * slope**2 - 1) * x * x - 2 * big * slope * x * y + big * y * y
    model.minimize(body)
    result = model.solve(
        threads=1, node_limit=10, disable=rng.choice(["heuristics", "heuristics,shor,convex"])
    )
    assert result.bound is None or result.bound <= -(reach**2)


@pytest.mark.parametrize("bits", [44, 48, 52])
@pytest.mark.parametrize("disable", ["", "presolve,propagation"])
def test_without_bounds_a_last_digit_decides_or_stalls(bits, disable):
    def solve(lower, rows, objective):
        model = Model()
        x, y = model.add_variables(2, lower)
        model.add_constraint(rows(x, y))
        model.minimize(objective(x, y))
        return model.solve(threads=1, node_limit=5, disable=disable)

    more = 1 + 2.0**-bits
    assert solve(0, lambda x, y: [x - y >= 1, x <= more * y], lambda x, y: 0 * x).status != "infeasible"
    assert solve(0, lambda x, y: [x <= y, more * y - x <= 1], lambda x, y: -x).status != "unbounded"
    assert solve(0, lambda x, y: [x >= y], lambda x, y: x - more * y).bound is None
    assert solve(None, lambda x, y: [], lambda x, y: x * x + y * y - 2 * more * x * y).bound is None


@pytest.mark.parametrize("disable", ["presolve", "presolve,convex,shor"])
def test_an_exactly_flat_valley_has_its_bound(disable):
    model = Model()
    x, y, z = model.add_variables(3)
    model.minimize((x - 3 * y) ** 2 + (y + z) ** 2 + (x - 7 * y - 4 * z) ** 2 / 2 + (x - 3 * y))
    solved(model, -9 / 38, 1e-5, may_stall="convex" in disable, disable=disable)


def test_a_ray_along_a_decimal_equation_is_found():
    model = Model()
    x, y, z = model.add_variables(3, 0)
    model.add_constraint(
        [0.1234567 * x + 0.7 * y - 0.3141593 * z == 1, 0.3 * x - 0.2718281 * y + 0.01 * z == 2]
    )
    model.maximize(x)
    assert model.solve(threads=1, disable="presolve").status == "unbounded"


@SEEDS
def test_the_unit_of_the_objective_changes_nothing(seed):
    rng, model = np.random.default_rng(seed), Model()
    unit, matrix = 10.0 ** -rng.integers(3, 13), rng.integers(-9, 10, (4, 3))
    target = matrix @ rng.integers(0, 5, 3) + rng.integers(-1, 2, 4) * (seed % 4 > 0)
    x, penalty, cost = (
        model.add_variables(3, 0, 4, integer=True),
        model.add_variable(0, 1),
        model.add_variable(0),
    )
    objective = unit * (((matrix @ x - target) ** 2).sum() + 1e6 * penalty)
    model.add_constraint(x.sum() <= 12 + penalty)
    if seed % 2:
        model.add_constraint(cost >= objective)
    model.minimize(cost if seed % 2 else objective)
    least = min(((matrix @ z - target) ** 2).sum() for z in product(range(5), repeat=3))
    solved(model, unit * least, unit * 1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e3])
def test_an_optimum_of_zero_ends_in_any_unit(unit):
    model = Model()
    x, y = model.add_variables(2, -2, 2)
    model.add_constraint(x * y >= 0.09)
    model.minimize(unit * (x * x + y * y - 2 * x * y + (x - 0.7) ** 2))
    solved(model, 0, 2e-6 * unit)


@SEEDS
def test_a_row_that_is_smaller_than_the_tolerance(seed):
    rng, model = random.Random(seed), Model()
    edge = float(decimal(rng, 9, 1)) / 10 ** rng.randint(3, 4)
    x, y, z = model.add_variables(3, 0, 1)
    row, least = rng.choice(
        [(x * y * z >= edge**3, 3 * edge), (x * y == edge**2, 2 * edge), (x + y >= edge**2, edge**2)]
    )
    model.add_constraint(row)
    model.minimize(x + y + z)
    solved(model, least, 1e-3 * least)


@pytest.mark.parametrize(("power", "side"), [(3, 1e-15), (3, 1e-30), (12, 1e-30), (110, 1e-30)])
def test_a_power_is_not_met_by_zero_however_small_its_side(power, side):
    model = Model()
    x = model.add_variable(0, 1)
    model.add_constraint(x**power >= side)
    model.minimize(x)
    result = solved(model, side ** (1 / power), 1e-6, may_stall=True)
    assert result.x is None or result.objective**power >= 0.999 * side


@pytest.mark.parametrize("least", [1e-7, 1e-9])
def test_a_tiny_positive_amount_turns_its_switch_on(least):
    model = Model()
    x, switch = model.add_variable(0, 1), model.add_variable(0, 1, integer=True)
    model.add_constraint([x >= least, x <= switch])
    model.minimize(switch)
    solved(model, 1, 0)


@SEEDS
def test_a_chain_of_factors_buys_nothing_with_a_miss(seed):
    """The first link is 0 unless the switch is paid for, and the last one earns a reward."""
    rng, model = random.Random(seed), Model()
    length = rng.randint(3, 4)
    links, switch = model.add_variables(length + 1, 0, 1), model.add_variable(0, 1, integer=True)
    model.add_constraint([links[0] <= switch, links[1:] <= 1000 * links[:-1]])
    model.minimize(2 * switch - links[-1])
    start = [*(1000.0 ** np.arange(-length, 1)), 0] if seed % 2 else None
    solved(model, 0, 1e-5, start=start, disable=rng.choice(["", "presolve"]))


def test_rounded_data_and_touching_rows_still_have_points():
    model = Model()
    x, y = model.add_variables(2, 0, 1)
    model.add_constraint([3 * x + y == 1, x - y == 0.3333333, x + y <= 0.3333333])
    model.minimize(x)
    assert model.solve(start=[0.3333333, 0], node_limit=0).objective == pytest.approx(Fraction(1, 3))
    model = Model()
    x, y = model.add_variables(2, -2, 2)
    model.add_constraint([(x - 1) ** 2 + y * y <= 1, (x + 1) ** 2 + y * y <= 1])
    model.minimize(y)
    solved(model, 0, 1e-3)
