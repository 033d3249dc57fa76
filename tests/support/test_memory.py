import numpy as np
import pytest
from toy_relaxator import IntervalRelaxator, bowl

import bnbqcqp
from bnbqcqp.support import memory


def test_a_container_limit_counts_and_an_absent_one_does_not(tmp_path, monkeypatch):
    (tmp_path / "limit").write_text("1000\n")
    (tmp_path / "none").write_text("max\n")
    monkeypatch.setattr(memory, "CONTAINER_LIMITS", [tmp_path / name for name in ("none", "gone", "limit")])
    assert memory.usable_bytes() == 1000


def test_a_huge_psd_constraint_is_refused_with_its_size_and_the_limit(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 2**30)
    model = bnbqcqp.Model()
    y = model.add_variables(120)
    model.add_psd_constraint(np.diag(y) - np.ones((120, 120)))
    model.minimize(y.sum())
    with pytest.raises(bnbqcqp.InputError, match=r"120 x 120 PSD constraint, needs about 1\.6 GB.* 1\.0 GB"):
        model.solve()


def test_running_out_of_memory_in_a_worker_is_a_refusal(use_relaxator):
    class Greedy(IntervalRelaxator):
        def relax(self, node, goal):
            raise MemoryError("no room for 9 TB")

    use_relaxator(relaxator=Greedy)
    with pytest.raises(bnbqcqp.InputError, match=r"3 variables.*too large for the .* GB.*9 TB"):
        bnbqcqp.solve(bowl())
