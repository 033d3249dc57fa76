import numpy as np

from bnbqcqp import Model
from bnbqcqp.branching.pseudocosts import Pseudocosts


def first_choice(share_of_the_gainful):
    """Variable 0 was tried six times for no gain, and is still whole. Both are equally to blame."""
    model = Model()
    model.add_variables(2, 0, 1)
    pseudocosts = Pseudocosts(model.to_problem())
    for _ in range(6):
        for direction in (0, 1):
            pseudocosts.record(0, direction, 1.0, 0.0)
            pseudocosts.record(1, direction, 1.0, 1.0)
    return pseudocosts.rank(np.zeros(2), np.zeros(2), np.array([1.0, share_of_the_gainful]), np.ones((1, 2)))[
        0
    ][0]


def test_a_variable_without_gains_is_split_once_the_others_are_narrow():
    assert first_choice(0.5) == 1
    assert first_choice(0.01) == 0


def test_known_gains_outweigh_scores_among_fractional_integers():
    """Variable 0 is in no product, and so has no score."""
    model = Model()
    model.add_variables(2, 0, 1, integer=True)
    pseudocosts, choices = Pseudocosts(model.to_problem()), []
    for _ in range(6):
        choices.append(
            pseudocosts.rank(np.full(2, 0.5), np.zeros(2), np.ones(2), np.array([[0.0, 1.0]]))[0][0]
        )
        for direction in (0, 1):
            pseudocosts.record(0, direction, 0.5, 2.0)
            pseudocosts.record(1, direction, 0.5, 1.0)
    assert (choices[0], choices[-1]) == (1, 0)
