import importlib.util
import linecache
import math
import pickle
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from numba.core import caching, event

import bnbqcqp
from bnbqcqp.support import jit
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import Kernel, kernel

SOURCE = """
from bnbqcqp.support.jit import kernel

@kernel
def divide(x, by):
    x[0] += 1.0
    return 1.0 / by, x[0]

@kernel
def caller(x, by):
    return divide(x, by)
"""
POOLING = """
import sys, bnbqcqp
from bnbqcqp.support.jit import Kernel
Kernel.python_seconds_left = 1e9
model = bnbqcqp.Model()
x = model.add_variables(2, -2, 2)
model.add_constraint(x[0] * x[1] <= 0.4)
model.maximize(x.sum())
print(round(model.solve(threads=1).objective, 3), "numba" in sys.modules)
"""
LEAST_SQUARES = """
import sys, numpy, bnbqcqp
model = bnbqcqp.Model()
residual = numpy.random.default_rng(0).normal(size=(2000, 60)) @ model.add_variables(60, 0, 1) - 1
model.minimize(residual @ residual)
model.to_problem()
print(*({"numba", "scipy"} & set(sys.modules)))
"""


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sample_kernels", None)
    (tmp_path / "sample_kernels.py").write_text(SOURCE)
    return tmp_path / "sample_kernels.py"


@pytest.fixture
def in_python(monkeypatch):
    monkeypatch.setattr(Kernel, "python_seconds_left", 1e9)


def test_small_problem_never_loads_numba():
    assert subprocess.check_output([sys.executable, "-c", POOLING], text=True).split() == ["2.2", "False"]


def test_stating_dense_least_squares_loads_neither_numba_nor_scipy():
    assert subprocess.check_output([sys.executable, "-c", LEAST_SQUARES], text=True).split() == []


def test_a_solve_is_the_same_in_python_to_the_last_bit(monkeypatch):
    random, model = np.random.default_rng(1), bnbqcqp.Model()
    x = model.add_variables(5, -1, 2, integer=[True, False, False, False, False])
    model.add_constraint([x[0] * x[1] + x[2] == 0.3, x[3] * x[4] - x[1] * x[2] >= 0.2, x.sum() <= 2])
    model.minimize(random.normal(size=5) @ x + x[1] * x[4] - x[3] ** 2)
    compiled = model.solve(threads=1)
    monkeypatch.setattr(Kernel, "python_seconds_left", 1e9)
    plain = model.solve(threads=1, start=None)
    assert Kernel.python_seconds_left != 1e9
    assert (plain.x, plain.bound, plain.nodes) == (compiled.x, compiled.bound, compiled.nodes)


@pytest.mark.usefixtures("in_python")
def test_where_python_raises_the_call_starts_afresh_in_machine_code(source):
    module, x = load(source), np.zeros(1)
    assert [type(value) for value in module.caller(x, 2.0)] == [float, float]
    assert module.caller._dispatcher is None
    assert module.caller(x, 0.0) == (math.inf, 2.0)
    assert pickle.loads(pickle.dumps(module.caller)) is module.caller


@pytest.mark.usefixtures("in_python")
def test_large_argument_ends_the_run_in_python(source):
    assert load(source).divide(np.zeros(jit.PYTHON_ENTRIES + 1), 2.0) == (0.5, 1.0)
    assert Kernel.python_seconds_left < 0


def test_python_works_overtime_only_while_nothing_is_cached(source, monkeypatch):
    for overtime in (True, False):
        monkeypatch.setattr(Kernel, "python_seconds_left", -1e-9)
        divide = load(source).divide
        divide(np.zeros(1), 2.0)
        assert (not divide.dispatcher().signatures) == overtime
        divide.dispatcher()(np.zeros(1), 2.0)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.sum(),
        lambda x: x @ x,
        lambda x: np.exp(x),
        lambda x: np.random.random(),
        lambda x: (x[0] > 0) + (x[1] > 0),
        lambda x: (x[0] > 0) - (x[1] > 0),
        lambda x: load(x),
    ],
)
def test_what_may_differ_is_never_run_in_python(function):
    assert kernel(function).in_python is None


def test_arithmetic_on_numbers_is_run_in_python():
    assert kernel(lambda x: np.sqrt(x[0] if x[1] > 0 else 1.0) + (x[1] > 0)).in_python is not None


def test_damaged_cache_is_a_miss_and_is_mended(source):
    load(source).divide(np.zeros(1), 2.0)
    (index,) = source.parent.rglob("*.nbi")
    index.write_bytes(b"damaged")
    for hits in (0, 1):
        divide = load(source).divide
        assert divide(np.zeros(1), 2.0) == (0.5, 1.0)
        assert sum(divide.dispatcher().stats.cache_hits.values()) == hits


def test_full_disk_leaves_no_index_that_points_at_old_code(source, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    load(source).divide(np.zeros(1), 2.0)
    source.write_text(SOURCE.replace("+= 1.0", "+= 10.0"))
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", fail)
    assert [load(source).divide(np.zeros(1), 2.0)[1] for _ in range(2)] == [10, 10]


PARTS = """
from typing import NamedTuple
from bnbqcqp.support.jit import kernel

class Pair(NamedTuple):
    left: float
    right: float

NEAR, FAR = 1.0, 10.0

@kernel
def inner(x):
    return x + 100.0
"""
WHOLE = """
import sample_parts
from sample_parts import NEAR, Pair, inner
from bnbqcqp.support.jit import kernel

@kernel
def outer(pair: Pair):
    return inner(pair.left) + NEAR + sample_parts.FAR
"""


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("x + 100.0", "x + 2000.0", 2011),
        ("1.0, 10.0", "2.00, 10.0", 112),
        ("1.0, 10.0", "1.0, 20.00", 121),
        ("left: float\n    right:", "right: float\n    left: ", 111.5),
    ],
)
def test_cached_code_is_renewed_when_another_file_changes(source, monkeypatch, old, new, value):
    def run(text):
        (source.parent / "sample_parts.py").write_text(text)
        linecache.checkcache()
        pair = load(source.parent / "sample_parts.py").Pair(0.0, 0.5)
        return load(source).outer.dispatcher()(pair)

    monkeypatch.setitem(sys.modules, "sample_parts", None)
    source.write_text(WHOLE)
    assert run(PARTS) == 111
    assert run(PARTS.replace(old, new)) == value


def test_kernel_runs_without_any_folder_for_a_cache(source, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert load(source).divide(np.zeros(1), 2.0) == (0.5, 1.0)


def test_numba_switched_off_is_refused_by_name(source, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(bnbqcqp.InputError, match="NUMBA_DISABLE_JIT"):
        load(source).divide(np.zeros(1), 2.0)


def test_signal_ends_the_wait_for_the_compiler(source):
    clock, divide, go_on = Clock(), load(source).divide, threading.Event()

    class SlowCompiler(event.Listener):
        def on_start(self, _):
            clock.stop("stopped by Ctrl-C")
            go_on.wait(60)

        def on_end(self, _):
            pass

    divide.dispatcher()
    with clock.pausing_for_compilation(), event.install_listener("numba:compile", SlowCompiler()):
        with pytest.raises(KeyboardInterrupt):
            divide(np.zeros(1), 2.0)
        go_on.set()
    assert divide(np.zeros(1), 2.0) == (0.5, 1.0)
