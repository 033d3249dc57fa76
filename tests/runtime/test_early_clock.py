import time

import bnbqcqp
from bnbqcqp.engine import out_of_time, start_clock


def test_the_time_before_a_solve_counts_in_its_limit_and_its_seconds():
    clock = start_clock(time_limit=0.02, threads=1)
    model = bnbqcqp.Model()
    model.maximize(model.add_variable(0, 1) * model.add_variable(0, 1))
    time.sleep(0.03)
    for result in (out_of_time(clock), bnbqcqp.solve(model.to_problem(), clock=clock, threads=1)):
        assert (result.status, result.nodes, result.x) == ("time_limit", 0, None)
        assert result.seconds >= 0.03
