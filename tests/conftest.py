from functools import partial

import plain_kernels
import pytest
import toy_relaxator
from hypothesis import settings
from threadpoolctl import threadpool_limits

from bnbqcqp.support.jit import Kernel, compile_from_now_on

# Tests are of the machine code, whichever runs first.
compile_from_now_on()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """As in a solve, also for the tests of its parts: the other cores are busy with tests."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True, scope="module")
def kernels_run_alike_in_python():
    comparison = plain_kernels.Comparison()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", lambda own, *args, **keywords: comparison.call(own, args, keywords))
        yield
    assert not comparison.differing


@pytest.fixture
def use_relaxator(monkeypatch):
    """Solves use the toy relaxator, or the one that is passed to this."""
    toy_relaxator.install(monkeypatch.setattr)
    return partial(toy_relaxator.install, monkeypatch.setattr)
