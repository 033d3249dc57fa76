"""Affine forms, lengths and Lipschitz constants of random circuits, against exact arithmetic and samples."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import Domain
from pep_models.verification.circuits.circuit import CHANGE, CLIP, FIRST_INPUT, ONE, SUM, Circuit
from pep_models.verification.circuits.contraction import Contraction
from pep_models.verification.circuits.encloser import Encloser
from pep_models.verification.circuits.lipschitz import operator_norm
from pep_models.verification.circuits.longest import longest
from pep_models.verification.circuits.slope_map import SlopeMap

seeds = st.integers(0, 10**6)


class Builder:
    def __init__(self, inputs):
        self.inputs, self.gates = inputs, [(SUM, [], [], 0.0, 0.0)] * (FIRST_INPUT + inputs)

    def add(self, kind, operands, weights=None, low=0.0, high=0.0):
        self.gates.append(
            (kind, list(operands), [1.0] * len(operands) if weights is None else list(weights), low, high)
        )
        return len(self.gates) - 1

    def circuit(self):
        kind, operands, weights, low, high = zip(*self.gates, strict=True)
        start, terms = (
            np.r_[0, np.cumsum(list(map(len, operands)))],
            np.concatenate(operands).astype(np.int64),
        )
        return Circuit(
            self.inputs, np.array(kind), start, terms, np.concatenate(weights), np.array(low), np.array(high)
        )


def iteration(matrix, drive, low, high, count):
    """z+ = clip(matrix z + drive (1, u)) from z = 0. Returns the circuit and the gates of each z+ - z."""
    size, inputs = drive.shape[0], drive.shape[1] - 1
    b, given, z, changes = Builder(inputs), list(range(ONE, FIRST_INPUT + inputs)), [0] * size, []
    for k in range(count):
        x = [b.add(SUM, z + given, np.r_[matrix[i], drive[i]]) for i in range(size)]
        old, z = z, [b.add(CLIP, [x[i]], None, low[i], high[i]) for i in range(size)]
        if k:
            moves = [b.add(SUM, changes[-1], matrix[i]) for i in range(size)]
            changes.append(
                [b.add(CHANGE, [moves[i], z[i], old[i]], None, low[i], high[i]) for i in range(size)]
            )
        else:
            changes.append(z)
    return b.circuit(), np.array(changes)


def random_iteration(random, count, unit=1.0):
    matrix = random.standard_normal((3, 3))
    matrix *= random.uniform(0.3, 1.2) / np.linalg.norm(matrix, 2)
    low, high = random.choice([-np.inf, -1.0, 0.0], 3), random.choice([np.inf, 0.5], 3)
    return matrix, *iteration(matrix, unit * random.standard_normal((3, 4)), unit * low, unit * high, count)


def exact_values(circuit, inputs):
    values = [Fraction(0), Fraction(1), *inputs]
    for gate in range(circuit.first_gate, len(circuit.kind)):
        terms = slice(circuit.start[gate], circuit.start[gate + 1])
        x = [values[k] for k in circuit.operand[terms]]
        if circuit.kind[gate] == SUM:
            values.append(sum(Fraction(w) * entry for w, entry in zip(circuit.weight[terms], x, strict=True)))
        elif circuit.kind[gate] == CLIP:
            values.append(Fraction(min(max(x[0], float(circuit.low[gate])), float(circuit.high[gate]))))
        else:
            values.append(x[1] - x[2])
    return values


@given(
    seeds, st.sampled_from([1e-9, 1.0, 1e7]), st.sampled_from([1.0, 1e-2, 1e-15]), st.sampled_from([0, 300])
)
def test_exact_values_lie_in_their_enclosures(seed, unit, radius, symbols):
    random = np.random.default_rng(seed)
    _, circuit, changes = random_iteration(random, 15, unit)
    domain = Domain(random.standard_normal(3), np.full(3, radius), random.integers(0, 3, 3))
    enclosure = Encloser(circuit, changes[-1]).enclose(domain, 1e-9, symbols, Clock())
    length = longest(enclosure.forms, enclosure.errors, domain, 3)
    for _ in range(2):
        t = domain.farthest(random.standard_normal(3)) * np.where(domain.ball > 0, 1 - 1e-15, 1.0)
        values = exact_values(
            circuit,
            [Fraction(c) + Fraction(radius) * Fraction(s) for c, s in zip(domain.center, t, strict=True)],
        )
        assert all(
            a <= x <= b
            for a, x, b in zip(enclosure.lower.tolist(), values, enclosure.upper.tolist(), strict=True)
        )
        assert sum(values[gate] ** 2 for gate in changes[-1]) <= Fraction(length) ** 2
        for gate, form, error in zip(changes[-1], enclosure.forms, enclosure.errors, strict=True):
            line = sum(Fraction(a) * Fraction(b) for a, b in zip(form, [1, *t], strict=False))
            assert abs(values[gate] - line) <= Fraction(error) + sum(map(Fraction, np.abs(form[4:])))


def test_rounding_does_not_grow_along_a_stable_iteration():
    # A rotation by 45 degrees: by absolute values, an error would grow by 1.4 each time.
    turn = 0.99 * np.array([[1, 1], [-1, 1]]) / 2**0.5
    circuit, changes = iteration(turn, np.array([[0.0, 1], [0, 0]]), [-np.inf] * 2, [np.inf] * 2, 1500)
    enclosure = Encloser(circuit, changes[-1]).enclose(
        Domain(np.ones(1), np.ones(1), np.zeros(1, int)), 1e-10, 50, Clock()
    )
    reach = np.maximum(-enclosure.lower, enclosure.upper)[changes[-1]]
    assert np.linalg.norm(reach) == pytest.approx(2 * 0.99**1499, rel=1e-6)


@given(seeds)
def test_values_and_gradients_agree_with_numpy(seed):
    random = np.random.default_rng(seed)
    matrix, drive, points = (
        random.standard_normal((3, 3)),
        random.standard_normal((3, 3)),
        random.standard_normal((5, 2)),
    )
    whole, changes = iteration(matrix, drive, [0.0] * 3, [1.0] * 3, 4)
    circuit, number = whole.pruned(changes[2, :1])

    def run(u):
        z = np.zeros((3, len(u)))
        for _ in range(3):
            old, z = z, np.clip(matrix @ z + drive[:, :1] + drive[:, 1:] @ u.T, 0, 1)
        return (z - old)[0]

    values, output = circuit.values(points), number[changes[2, 0]]
    slopes = np.zeros_like(values)
    slopes[output] = 1
    differences = np.transpose([(run(points + h) - run(points - h)) / 2e-7 for h in 1e-7 * np.eye(2)])
    assert len(circuit.kind) < len(whole.kind) and values[output] == pytest.approx(run(points))
    assert circuit.gradients(values, slopes) == pytest.approx(differences, abs=1e-5)


@given(seeds, st.sampled_from([1e-100, 1.0, 1e100]))
def test_the_operator_norm_is_just_above_the_largest_singular_value(seed, unit):
    matrix = np.random.default_rng(seed).standard_normal((7, 4))
    assert 1 <= operator_norm(unit * matrix) / unit / np.linalg.norm(matrix, 2) <= 1 + 1e-12


def test_the_length_over_a_ball_is_exact():
    forms, domain = np.array([[3.0, 1, 0], [0, 0, 0.5]]), Domain(np.zeros(2), np.ones(2), np.ones(2, int))
    assert longest(forms, np.zeros(2), domain, 30) == pytest.approx(4, rel=1e-6)


@given(seeds)
def test_no_slopes_pass_the_lipschitz_constant(seed):
    random = np.random.default_rng(seed)
    (matrix, circuit, changes), weights = random_iteration(random, 4), random.uniform(0.5, 2, 3)
    step, _ = SlopeMap.between(circuit, changes[1], changes[2])
    assert step.equals(SlopeMap.between(circuit, changes[2], changes[3])[0])
    scaled = weights[:, None] * matrix / weights
    worst = max(np.linalg.norm(np.diag(slopes) @ scaled, 2) for slopes in product((0, 1), repeat=3))
    assert (
        worst
        <= Contraction(*step.matrices(), step.inner_changes(), weights).natural.factor
        <= worst * (1 + 1e-6)
    )


def test_a_part_that_reads_other_gates_has_no_constant():
    _, circuit, changes = random_iteration(np.random.default_rng(0), 3)
    assert SlopeMap.between(circuit, changes[1, :2], changes[2]) is None
