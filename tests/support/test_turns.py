import threading

import pytest

from bnbqcqp.support.turns import Turns


def gets_a_turn(turns, seconds):
    """Whether another thread does in that time, and the thread."""
    done = threading.Event()

    def work():
        with turns.taken():
            done.set()

    thread = threading.Thread(target=work)
    thread.start()
    return done.wait(seconds), thread


def test_another_worker_runs_only_while_the_turn_is_passed_on():
    turns = Turns()
    with turns.taken():
        is_done, thread = gets_a_turn(turns, 0.05)
        assert not is_done
        with turns.passed_on():
            thread.join(60)
            assert not thread.is_alive()


def test_an_error_in_a_native_call_leaves_the_turn_free():
    turns = Turns()
    with pytest.raises(MemoryError), turns.taken(), turns.passed_on():
        raise MemoryError
    with turns.passed_on():
        assert gets_a_turn(turns, 60)[0]
