import numpy as np

from bnbqcqp.relaxations.linear.pseudocosts import Pseudocosts
from bnbqcqp.relaxations.linear.violations import MISSED, SHARE


def first_choice(share_of_the_gainful):
    """Variable 0 was tried six times for no gain, and is still whole. Both are equally to blame."""
    pseudocosts, blame = Pseudocosts(2), np.zeros((4, 2))
    for _ in range(6):
        for direction in (0, 1):
            pseudocosts.record(0, direction, 1.0, 0.0)
            pseudocosts.record(1, direction, 1.0, 1.0)
    blame[MISSED], blame[SHARE] = 1.0, (1.0, share_of_the_gainful)
    return pseudocosts.rank(blame, np.zeros(2))[0][0]


def test_a_variable_without_gains_is_split_once_the_others_are_narrow():
    assert first_choice(0.5) == 1
    assert first_choice(0.01) == 0
