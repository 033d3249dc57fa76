import time

from bnbqcqp.support.clock import COMPILING, Clock


def test_the_clock_stands_still_while_numba_compiles(monkeypatch, capsys):
    now = [100.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Clock, "_announced", False)
    clocks = [Clock(5, verbose=True), Clock(5, verbose=True)]
    for step in ("on_start", "on_start", "on_end", "on_end"):
        now[0] += 3
        for clock in clocks:
            getattr(clock, step)()
    assert (clock.elapsed(), clock.remaining(), clock.compile_seconds, clock.expired()) == (3, 2, 9, False)
    assert capsys.readouterr().err == COMPILING
    now[0] += 2
    assert clock.expired()
