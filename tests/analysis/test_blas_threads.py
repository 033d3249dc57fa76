"""Every question about a PEP runs BLAS on one thread, and gives the others back."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pep_models import PEP
from pep_models.functions import SmoothStronglyConvexFunction


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("question", ["solve", "worst_case", "prove", "design", "rate"])
def test_one_thread_within_and_all_after(question, monkeypatch):
    pep, seen = PEP(), set()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    y = x - pep.declare_parameters(1)[0] * f.gradient(x)
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric((y - best) ** 2)
    if question == "rate":
        pep.set_lyapunov([x - best], [y - best], (x - best) ** 2)
    build = SmoothStronglyConvexFunction.set_class_constraints
    monkeypatch.setattr(
        SmoothStronglyConvexFunction,
        "set_class_constraints",
        lambda *arguments: (seen.update(blas_threads()), build(*arguments)),
    )
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        if question in ("design", "rate"):
            pep.design(local=True, effort=0)
        else:
            getattr(pep, question)(parameters=[1])
        assert (seen, blas_threads()) == ({1} if before else set(), before)
