"""Every atom that the bridge accepts, against CVXPY's own value, on random shapes."""

import numpy as np
import pytest
from scipy import sparse

from bnbqcqp import Model
from bnbqcqp.expression import Expression
from bnbqcqp.interop.cvxpy_expressions import ACCEPTED_ATOMS, Translator, kind_of
from bnbqcqp.support.clock import Clock

cp = pytest.importorskip("cvxpy")
wraps = cp.atoms.affine.wraps

DRAWS = 12
pytestmark = pytest.mark.filterwarnings("ignore")


class Draw:
    """Random shapes, and variables and constants with random values."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.m, self.n, self.k = map(int, self.random.integers(1, 5, 3))
        self.shape = (self.m, self.n, self.k)[: seed % 4]
        self.some = self.shape or (self.m,)
        axes = [None, *range(-len(self.some), len(self.some))]
        self.over = {"axis": self.pick(*axes), "keepdims": self.pick(False, True)}

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def numbers(self, *shape):
        return self.random.normal(size=shape)

    def constant(self, *shape):
        values = self.numbers(*shape)
        if len(shape) == 2 and self.pick(False, True):
            return cp.Constant(sparse.csr_array(values * (values > -0.5)))
        return self.pick(cp.Constant(values), cp.Parameter(shape, value=values))

    def x(self, *shape):
        return cp.Variable(shape, value=self.numbers(*shape))

    def positive(self, *shape):
        return cp.Variable(shape, nonneg=True, value=0.1 + abs(self.numbers(*shape)))

    def either(self, *shape):
        return self.pick(self.x, self.constant)(*shape)

    def broadcastable(self):
        return self.pick((), self.shape, self.shape[1:], tuple(self.pick(1, size) for size in self.shape))

    def symmetric(self):
        values = self.numbers(self.n, self.n)
        return values + values.T


FORMULAS = {
    "add": lambda d: d.x(*d.shape) + d.either(*d.broadcastable()) - d.either(*d.broadcastable()),
    "multiply": lambda d: cp.multiply(d.either(*d.broadcastable()), d.x(*d.shape)),
    "divide": lambda d: d.either(*d.shape) / d.positive(*d.broadcastable()),
    "matrices": lambda d: d.either(*d.pick((d.n,), (d.m, d.n))) @ d.x(*d.pick((d.n,), (d.n, d.k))),
    "matrices_right": lambda d: d.x(*d.pick((d.n,), (d.m, d.n))) @ d.constant(*d.pick((d.n,), (d.n, d.k))),
    "stacks": lambda d: d.pick(d.x, d.numbers)(*d.pick((), (2,)), d.m, d.n) @ d.x(2, d.n, d.k),
    "stacks_right": lambda d: d.x(2, d.m, d.n) @ d.numbers(*d.pick((), (2,)), d.n, d.k),
    "sum": lambda d: cp.sum(d.x(*d.some), **d.over),
    "sum_axes": lambda d: cp.sum(
        d.x(d.m, d.n, d.k), axis=d.pick((0, 2), (2, 1)), keepdims=d.over["keepdims"]
    ),
    "quad_form": lambda d: cp.quad_form(d.x(d.n, *d.pick((), (1,))), d.symmetric()),
    "quad_over_lin": lambda d: cp.quad_over_lin(d.x(*d.some), d.pick(2.5, d.positive()), **d.over),
    "abs": lambda d: cp.abs(d.x(*d.shape)),
    "maximum": lambda d: cp.maximum(d.x(*d.shape), d.either(*d.broadcastable()), 0.1),
    "minimum": lambda d: cp.minimum(d.either(*d.broadcastable()), d.x(*d.shape)),
    "max": lambda d: cp.max(d.x(*d.some), **d.over),
    "min": lambda d: cp.min(d.x(*d.some), **d.over),
    "prod": lambda d: cp.prod(d.x(*d.some[:2]), axis=d.pick(None, 0), keepdims=d.over["keepdims"]),
    "norm1": lambda d: cp.norm1(d.x(*d.some), **d.over),
    "norm_inf": lambda d: cp.norm_inf(d.x(*d.some), **d.over),
    "pnorm": lambda d: cp.pnorm(d.x(*d.some[:2]), 2, axis=d.pick(None, 0), approx=d.pick(False, True)),
    "power": lambda d: cp.power(
        d.positive(*d.shape), d.pick(0, 1, 2, 3, 0.5, -1, 0.6, 1 / 3, -1.852), approx=d.pick(False, True)
    ),
    "index": lambda d: d.x(*d.some)[d.pick(0, -1, slice(None, None, -1), slice(0, None, 2), None)],
    "special_index": lambda d: d.x(*d.some)[d.pick([0, -1, 0], np.arange(d.m) % 2 == 0)],
    "transpose": lambda d: cp.transpose(d.x(d.m, d.n, d.k), d.pick(None, (1, 2, 0))),
    "reshape": lambda d: cp.reshape(d.x(d.m, d.n * d.k), (d.k, d.m, d.n), order=d.pick("C", "F")),
    "broadcast_to": lambda d: cp.broadcast_to(d.x(*d.broadcastable()), (2, *d.shape)),
    "hstack": lambda d: cp.hstack([d.x(*d.shape), d.either(*d.shape)]),
    "vstack": lambda d: cp.vstack([d.either(*d.shape), d.x(*d.shape)]),
    "concatenate": lambda d: cp.concatenate(
        [d.x(*d.some), d.either(*d.some)], d.pick(None, 0, len(d.some) - 1)
    ),
    "trace": lambda d: cp.trace(d.x(*d.pick((), (d.m,)), d.n, d.n)),
    "cumsum": lambda d: cp.cumsum(d.x(*d.some), axis=d.over["axis"]),
    "diag_vec": lambda d: cp.diag(d.x(d.n), d.pick(0, 1, -2)),
    "diag_mat": lambda d: cp.diag(d.x(d.n + 2, d.n + 2), d.pick(0, 1, -2)),
    "upper_tri": lambda d: cp.upper_tri(d.x(*d.pick((), (d.m,)), d.n + 1, d.n + 1)),
    "kron": lambda d: cp.kron(*d.pick(list, reversed)([d.constant(d.m, d.n), d.x(d.k, d.m)])),
    "convolve": lambda d: d.pick(cp.conv, cp.convolve)(d.constant(d.m), d.x(d.n)),
    "real": lambda d: cp.atoms.affine.real.real(d.x(*d.shape)) + cp.conj(d.x(*d.shape)),
    "sign_wraps": lambda d: wraps.nonneg_wrap(d.x(*d.shape)) + wraps.nonpos_wrap(d.x(*d.shape)),
    "matrix_wraps": lambda d: sum(
        getattr(wraps, f"{kind}_wrap")(d.x(d.n, d.n))
        for kind in ("psd", "nsd", "symmetric", "hermitian", "skew_symmetric")
    ),
}


def translated_value(expression):
    model, point = Model(), []
    translate = Translator(cp, cp.Problem(cp.Minimize(0), [expression <= 0]), Clock())
    for variable in expression.variables():
        translate.variables[variable.id] = model.add_variables(variable.shape)
        point.extend(np.ravel(variable.value))
    return Expression.evaluate(translate(expression), np.array(point))


@pytest.mark.parametrize("name", FORMULAS)
def test_atom_has_the_value_that_cvxpy_gives_it(name):
    for seed in range(DRAWS):
        expression = FORMULAS[name](Draw(seed))
        expected = expression.value.toarray() if sparse.issparse(expression.value) else expression.value
        value = translated_value(expression)
        assert np.shape(value) == expression.shape
        assert value == pytest.approx(np.reshape(expected, expression.shape)), (seed, expression)


def test_each_accepted_atom_is_tried():
    def kinds_in(node):
        return {kind_of(node)}.union(*map(kinds_in, node.args))

    def kinds_below(kind):
        return {kind.__name__}.union(*map(kinds_below, kind.__subclasses__()))

    tried = [kinds_in(formula(Draw(seed))) for formula in FORMULAS.values() for seed in range(DRAWS)]
    assert ACCEPTED_ATOMS & kinds_below(cp.atoms.atom.Atom) <= set().union(*tried)
