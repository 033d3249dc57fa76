"""Time a design run on one and on two Dask worker processes, then kill one of the two midway."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import design_command as design
import psutil
from distributed import Client, LocalCluster

WANTED_SPEEDUP = 1.5
POLL_SECONDS = 0.05


def run_and_kill_midway(
    words: list[str], victim: psutil.Process, cpu_seconds: float
) -> tuple[design.Answer, bool]:
    """Kill the worker once it has worked this long. Returns the answer, and whether the kill came in time."""
    deadline = victim.cpu_times().user + cpu_seconds
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(design.run, words)
        while not answer.done() and victim.cpu_times().user < deadline:
            time.sleep(POLL_SECONDS)
        in_time = not answer.done()
        victim.kill()
        return answer.result(), in_time


def main() -> int:
    arguments = design.parser(__doc__).parse_args()
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=100, **loopback) as cluster,
        Client(cluster) as client,
    ):
        words = design.command(arguments, "--scheduler", cluster.scheduler_address)
        answers = []
        for workers in (1, 2):
            cluster.scale(workers)
            client.wait_for_workers(workers)
            # A new worker process first has to load the compiled kernels.
            design.run([*words, "--node-limit", "50"])
            victim = psutil.Process(max(client.run(os.getpid).values()))
            before = victim.cpu_times().user
            answers.append(design.run(words))
            design.show(f"workers: {workers}", answers[-1])
        survivor, in_time = run_and_kill_midway(words, victim, (victim.cpu_times().user - before) / 2)
    design.show("one of two killed", survivor)
    speedup = answers[0]["seconds"] / answers[1]["seconds"]
    checks = {
        f"two workers are {speedup:.2f} times as fast as one": speedup >= WANTED_SPEEDUP,
        "the same certificate on two workers": design.same_certificate(*answers, arguments.rel_gap),
        "the same certificate after a kill": in_time
        and design.same_certificate(answers[0], survivor, arguments.rel_gap),
    }
    return design.report_checks(checks)


if __name__ == "__main__":
    sys.exit(main())
