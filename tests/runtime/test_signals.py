import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from toy_relaxator import bowl

from bnbqcqp import Interrupted, solve, write

STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
# The command, with a relaxator that says when it has begun to hang.
HANGING_COMMAND = """
import sys, threading, toy_relaxator
from bnbqcqp.cli import main

class Hanging(toy_relaxator.IntervalRelaxator):
    def relax(self, node, goal):
        if node.depth == 3:
            print("hanging", file=sys.stderr, flush=True)
            threading.Event().wait()
        return super().relax(node, goal)

toy_relaxator.install(relaxator=Hanging)
sys.exit(main())
"""


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_saves_and_raises_with_the_result(use_relaxator, tmp_path, number):
    def send(progress):
        if progress.nodes and not sent.is_set():
            sent.set()
            signal.raise_signal(number)

    sent, handlers = threading.Event(), [signal.getsignal(each) for each in STOP_SIGNALS]
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(bowl(12), on_progress=send, checkpoint=tmp_path / "run")
    assert isinstance(caught.value, Interrupted)
    result = caught.value.result
    assert result.status == "interrupted"
    assert result.bound <= 1 <= result.objective
    assert [signal.getsignal(each) for each in STOP_SIGNALS] == handlers
    resumed = solve(bowl(12), checkpoint=tmp_path / "run", node_limit=0)
    assert (resumed.nodes, resumed.bound, resumed.x) == (result.nodes, result.bound, result.x)


def test_a_solve_runs_outside_the_main_thread(use_relaxator):
    with ThreadPoolExecutor(2) as pool:
        assert [result.status for result in pool.map(solve, [bowl(2)] * 2)] == ["optimal"] * 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_the_command_prints_the_result_and_exits_although_a_worker_hangs(tmp_path):
    write(bowl(), tmp_path / "bowl.lp")
    command = [sys.executable, "-c", HANGING_COMMAND, "solve", tmp_path / "bowl.lp", "--json", "--no-verbose"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        try:
            assert b"hanging" in process.stderr.readline()
            process.terminate()
            answer = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert (process.returncode, answer["status"], answer["message"]) == (
        130,
        "interrupted",
        "stopped by SIGTERM",
    )
    assert answer["bound"] <= 1 <= answer["objective"]
