from itertools import product

import numpy as np
import pytest

from bnbqcqp import InputError, Model


def row(x, data):
    return data[:3] @ x + data[3] * x[0] * x[1] + data[4] * abs(x[2] - 0.5) <= 1


def built(box, rows, cost):
    model = Model()
    x = model.add_variables(3, *box, integer=[True, False, False])
    handles = [model.add_constraint(row(x, data)) for data in rows]
    model.maximize(cost @ x + x[1] * x[2])
    return model, x, handles


@pytest.mark.parametrize("seed", range(6))
def test_an_edited_model_agrees_with_one_built_afresh(seed):
    rng = np.random.default_rng(seed)
    box, rows, cost = np.array([[-1.0] * 3, [2.0] * 3]), list(rng.normal(size=(3, 5))), rng.normal(size=3)
    model, x, handles = built(box, rows, cost)
    for edit in rng.permutation(5):
        k = rng.integers(3)
        if edit == 0:
            x[k].upper = box[1, k] = rng.uniform(1, 4)
        elif edit == 1:
            x.lower = box[0] = rng.uniform(-3, 0.9, 3)
        elif edit == 2:
            model.remove(handles.pop(k))
            del rows[k]
        elif edit == 3:
            rows.append(rng.normal(size=5))
            handles.append(model.add_constraint(row(x, rows[-1])))
        else:
            cost = rng.normal(size=3)
            model.maximize(cost @ x + x[1] * x[2])
        edited, fresh = model.solve(threads=1), built(box, rows, cost)[0].solve(threads=1)
        assert edited.status == fresh.status
        assert (edited.objective or 0) == pytest.approx(fresh.objective or 0, rel=3e-4, abs=1e-5)


def test_a_second_solve_begins_with_the_last_point_while_that_is_feasible():
    model = Model()
    x = model.add_variables(2, 0, 3)
    cap = model.add_constraint(x[0] * x[1] <= 2)
    model.maximize(x[0] + 2 * x[1])
    first = model.solve(threads=1)
    cap.upper = 3
    assert model.solve(time_limit=0).x == first.x
    assert model.solve(time_limit=0, start=None).x is None
    cap.upper = 1
    model.add_variable(1, 2)
    assert model.solve(threads=1).objective == pytest.approx(6 + 1 / 3, rel=2e-4)


def test_rows_are_removed_by_handle_index_or_name_and_keep_distinct_names():
    model = Model()
    x = model.add_variables(3)
    caps = model.add_constraint(x <= [1, 2, 3], name="cap")
    for k in range(3):
        model.add_constraint(x[k] >= -k, name="floor")
    model.remove([caps[1], "floor_2"])
    model.add_constraint((x >= 7)[2])
    caps[::2].upper = [4, 5]
    problem = model.to_problem()
    assert problem.row_names == ("cap[0]", "cap[2]", "floor", "floor_3", "c7")
    assert problem.rows(np.array([10.0, 20, 30])).tolist() == [10, 30, 10, 30, 30]
    assert problem.row_upper[:2].tolist() == [4, 5] and problem.row_lower[2:].tolist() == [0, -2, 7]


def test_a_new_side_keeps_the_sense_of_each_row():
    model = Model()
    x = model.add_variable()
    rows = model.add_constraint([x <= 1, x >= 2, x == 3])
    rows.side = rows.side + 10
    assert (rows.lower.tolist(), rows.upper.tolist()) == ([-np.inf, 12, 13], [11, np.inf, 13])
    rows[0].lower = 0
    with pytest.raises(InputError, match="two different sides"):
        rows.side = 5
    assert rows[2].side == 13


def test_a_row_over_an_empty_sum_is_true_or_false():
    model = Model()
    x = model.add_variables(2, 0, 1)
    model.add_constraint([sum([]) <= 5, x[:0].sum() == 0, x[:0] <= 1, np.zeros(2) <= 1])
    assert model.solve(threads=1).status == "optimal"
    model.add_constraint(sum([]) >= 5, name="demand")
    assert model.solve(threads=1).status == "infeasible"
    assert model.conflict(threads=1).rows == ["demand"]


@pytest.mark.parametrize("kind", [1, 2])
def test_sos_sets(kind):
    gains, model = np.array([3, 1, 4, -1, 5, 0.5]), Model()
    x = model.add_variables(6, -1, 2)
    rows = model.add_sos(x, kind)
    model.maximize(gains @ x)
    each = np.maximum(2 * gains, -gains)
    assert model.solve(threads=1).objective == pytest.approx(np.convolve(each, np.ones(kind)).max(), rel=2e-4)
    model.remove(rows)
    assert model.solve(threads=1).objective == pytest.approx(each.sum(), rel=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_indicators_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    cost, data = rng.normal(size=5), rng.uniform(0.5, 2, 3).round(2)

    def solved(fixed):
        model = Model()
        x = model.add_variables(2, -3, 3)
        z = model.add_variables(3, 0, 1, integer=True) if fixed is None else np.array(fixed)
        rows = [x <= data[0] - 1, x[0] * x[1] >= data[1], x[0] - x[1] == data[2]]
        for switch, value, rule in zip(z, (True, False, False), rows, strict=True):
            if fixed is None:
                model.add_indicator(switch, rule, value)
            elif switch == value:
                model.add_constraint(rule)
        model.minimize(cost[:2] @ x + cost[2:] @ z + 20)
        return model.solve(threads=1).objective or np.inf

    assert solved(None) == pytest.approx(min(map(solved, product((0, 1), repeat=3))), rel=2e-4)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda m, x, rows: m.remove([rows[0], rows[2]]), r"'cap\[2\]' is removed twice"),
        (lambda m, x, rows: m.remove([rows[0], "cap[0]"]), r"'cap\[0\]' is removed twice"),
        (lambda m, x, rows: m.remove("cap[2]"), "removed twice"),
        (lambda m, x, rows: m.remove("cup"), "'cup' is not in the model"),
        (lambda m, x, rows: m.remove(x[0]), "what add_constraint returned"),
        (lambda m, x, rows: m.remove(Model().add_constraint(True)), "another model"),
        (lambda m, x, rows: m.add_constraint([x[0] <= 1, Model().add_variable() <= 1]), "another model"),
        (lambda m, x, rows: setattr(x[0], "lower", 2), "'x1' are reversed"),
        (lambda m, x, rows: setattr(x, "upper", [0.5, -1, 1]), "'x2' are reversed"),
        (lambda m, x, rows: setattr(x, "upper", [1, 2]), "do not fit"),
        (lambda m, x, rows: setattr(x[0], "upper", np.nan), "NaN"),
        (lambda m, x, rows: setattr(2 * x[0], "upper", 1), "only a variable has bounds"),
        (lambda m, x, rows: setattr(rows[:2], "lower", [0, 5]), r"'cap\[1\]' are reversed"),
        (lambda m, x, rows: setattr(rows, "upper", 7), "has been removed"),
        (lambda m, x, rows: setattr(m.add_sos(x[:1]), "upper", 7), "cannot be set"),
        (lambda m, x, rows: m.add_indicator(x[0], x[1] <= 0), "'x1' is not an integer between 0 and 1"),
        (lambda m, x, rows: m.add_indicator(1 - x[2], x[1] <= 0), "must be a binary variable"),
        (lambda m, x, rows: m.add_indicator(x[2], Model().add_variable() <= 0), "two models"),
        (lambda m, x, rows: m.add_sos([x[0], x[0]]), "appears twice"),
        (lambda m, x, rows: m.add_sos(x, 3), "type 3"),
        (lambda m, x, rows: m.add_sos([x[0], Model().add_variable()]), "another model"),
        (lambda m, x, rows: m.conflict(threads=1), "is feasible, so it has no conflict"),
    ],
)
def test_a_bad_edit_names_its_cause_and_changes_nothing(mistake, cause):
    model = Model()
    x = model.add_variables(3, 0, 1, integer=[False, False, True])
    rows = model.add_constraint(x <= 1, name="cap")
    model.remove(rows[2])
    with pytest.raises(InputError, match=cause):
        mistake(model, x, rows)
    problem = model.to_problem()
    assert problem.row_names == ("cap[0]", "cap[1]")
    assert [*problem.lower, *problem.upper, *problem.row_upper] == [0, 0, 0, 1, 1, 1, 1, 1]
    assert np.isinf(problem.row_lower).all()
