import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from relaxations.cover.cover_problems import pep_problem

import bnbqcqp
from bnbqcqp.relaxations.cover.embedding import Embedding, parametrise
from bnbqcqp.relaxations.cover.structure import find_cover


def graph_problem(size, edges, upper=1.0):
    model = bnbqcqp.Model()
    x = model.add_variables(size, lower=0, upper=upper)
    model.minimize(sum(x[i] * x[j] for i, j in edges))
    return model.to_problem()


def test_the_cover_of_a_design_is_its_stepsizes_and_their_products_are_defined():
    problem = pep_problem("nonconvex")
    cover = find_cover(problem)
    assert [problem.names[u] for u in cover.variables] == ["h[0]", "h[1]", "h[2]"]
    assert cover.defined and all(len(rule.factors) == 2 for rule in cover.defined.values())


@given(st.sets(st.tuples(st.integers(0, 3), st.integers(4, 7)), min_size=1))
def test_a_bipartite_graph_gets_its_smallest_cover(edges):
    def covers(chosen):
        return all(i in chosen or j in chosen for i, j in edges)

    chosen = set(find_cover(graph_problem(8, edges)).variables.tolist())
    assert covers(chosen)
    assert not any(map(covers, itertools.combinations(range(8), len(chosen) - 1)))


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1))
def test_any_graph_is_covered(edges):
    chosen = set(find_cover(graph_problem(7, edges)).variables.tolist())
    assert all(i in chosen or j in chosen for i, j in edges)


def test_an_unbounded_variable_stays_out_of_the_cover():
    star = [(0, 1), (0, 2), (0, 3)]
    assert find_cover(graph_problem(4, star, [np.inf, 1, 1, 1])).variables.tolist() == [1, 2, 3]
    assert find_cover(graph_problem(4, star, [np.inf, np.inf, 1, 1])) is None


def test_the_parametric_program_has_the_problem_s_values():
    model = bnbqcqp.Model()
    h, square, cube = model.add_variable(-1, 2), model.add_variable(), model.add_variable(upper=5)
    y = model.add_variables(3, lower=[-1, -np.inf, -np.inf], upper=[np.inf, 4, np.inf])
    model.add_constraint([2 * square == h * h, cube == 3 * square * h])
    model.minimize(cube * y[0] + h * y[1] - square * y[2] + 7)
    problem = model.to_problem()
    embedding = Embedding.of(problem, find_cover(problem))
    at, shifted = np.array([1.25]), np.array([1.0, 0.5, 2.0, -3.0])
    x = embedding.point(at, shifted)
    np.testing.assert_allclose(x, [1.25, 1.25**2 / 2, 1.5 * 1.25**3, -0.5, 2.0, -3.0])
    np.testing.assert_allclose(parametrise(problem, embedding).at(at, shifted), [problem.value(x), 5 - x[2]])
