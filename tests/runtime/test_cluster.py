"""A real scheduler and real worker processes, on loopback."""

import math
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from toy_relaxator import IntervalRelaxator, bottom, bowl

from bnbqcqp import InputError, solve
from bnbqcqp.search.relaxator import Relaxed
from bnbqcqp.search.watch import LostOptimum

pytestmark = pytest.mark.usefixtures("use_relaxator")


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=100,
    )


@pytest.fixture(scope="module")
def shared_client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(shared_client, use_relaxator):
    use_relaxator(assumptions=["x is small"])
    return shared_client


def assert_proved(result, gap):
    assert result.status == "optimal"
    assert result.bound <= 1 <= result.objective
    assert result.gap <= gap


def test_a_client_solves_and_stays_open(client, capsys):
    result = solve(bowl(), scheduler=client, watch=bottom(), verbose=True)
    assert_proved(result, 1e-4)
    assert result.assumptions == ["x is small"]
    assert "2 workers with 2 threads" in capsys.readouterr().err
    assert client.submit(abs, -1).result() == 1


def test_an_address_solves_a_maximisation(client):
    result = solve(bowl(2, maximize=True), scheduler=client.scheduler.address)
    assert_proved(replace(result, objective=-result.objective, bound=-result.bound), 1e-4)


def test_limits_and_checkpoints_pass_between_a_cluster_and_threads(client, tmp_path):
    keywords = {"checkpoint": tmp_path / "run", "watch": bottom(), "rel_gap": 1e-3}
    first = solve(bowl(), scheduler=client, node_limit=301, **keywords)
    assert (first.status, first.nodes) == ("node_limit", 301)
    assert solve(bowl(), node_limit=99, **keywords).nodes == 400
    assert_proved(solve(bowl(), scheduler=client, **keywords), 1e-3)


def test_the_time_limit_and_the_target(client):
    result = solve(bowl(12), scheduler=client, time_limit=0.3, start=np.zeros(12))
    assert result.status == "time_limit"
    assert result.bound is None or result.bound <= 1
    assert 0.9 < solve(bowl(), scheduler=client, target=0.9).bound <= 1


def test_infeasibility_and_errors_come_back(client, use_relaxator):
    class Empty(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=math.inf))

    use_relaxator(relaxator=Empty)
    assert solve(bowl(), scheduler=client).status == "infeasible"
    with pytest.raises(LostOptimum):
        solve(bowl(), scheduler=client, watch=bottom())


def test_a_killed_workers_nodes_are_done_again(client, tmp_path, use_relaxator):
    """The worker that holds the optimum is killed in the middle of that node."""
    grave, optimum = tmp_path / "killed", bottom()

    class Doomed(IntervalRelaxator):
        def relax(self, node, goal):
            if (
                node.depth == 12
                and np.all((node.lower <= optimum) & (optimum <= node.upper))
                and not grave.exists()
            ):
                grave.touch()
                psutil.Process().kill()
            return super().relax(node, goal)

    use_relaxator(relaxator=Doomed)
    assert_proved(solve(bowl(), scheduler=client), 1e-4)
    assert grave.exists()


def test_a_lost_scheduler_leaves_the_result_so_far(capsys):
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:

        def close(progress):
            if "Waiting for workers" in capsys.readouterr().err:
                client.close()

        result = solve(bowl(), scheduler=client, start=np.zeros(3), on_progress=close, verbose=True)
        assert (result.status, result.message) == ("interrupted", "the connection to the scheduler was lost")
        assert result.x is not None
        with pytest.raises(InputError, match="client is closed"):
            solve(bowl(), scheduler=client)


def test_a_malformed_address_is_bad_input():
    with pytest.raises(InputError, match="cannot connect to 'nonsense://'"):
        solve(bowl(), scheduler="nonsense://")


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "bnbqcqp.runtime.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"bnbqcqp\[cluster\]"):
        solve(bowl(), scheduler="nonsense://")


def test_workers_and_client_agree_on_the_unit_of_a_tiny_objective(client):
    result = solve(replace(bowl(), objective=bowl().objective.scaled(1e-9)), scheduler=client)
    assert result.status == "optimal"
    assert 0.9998e-9 <= result.bound <= 1e-9 <= result.objective * (1 + 1e-12)
