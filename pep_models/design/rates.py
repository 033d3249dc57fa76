"""The parameters with the least rate, by local designs of ordinary PEPs.

Such a PEP has the rate r as one more parameter, and several instances of the iteration. Its conditions tie
together the terms of V at these, so their multipliers are V. By duality its value is r plus a penalty on how
far V misses  V(after) <= r V(before).  That is finite on both sides of the least rate, as a local solver
needs, and least at it.

The first design asks V >= at_least, with a small cost on the size of V. It suits any start, but is biased, as
the best V often grows without limit. Each later one keeps V between SHRINKING times the last V and that V. A
miss is then a share of the last V, so the penalty is exact in any units, and the bias shrinks from round to
round. Each method counts with the rate that is proved for it.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.errors import InputError
from pep_models.analysis.units import normalise
from pep_models.design.result import Design
from pep_models.language.combination import Combination, Leaf
from pep_models.language.constraint import Constraint
from pep_models.language.errors import NoRateError, SolverError
from pep_models.language.expression import Expression, Polynomial, null_expression
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values
from pep_models.language.point import InnerProduct
from pep_models.language.quotients import box_of_unknowns, read_unknowns, reciprocals_of
from pep_models.language.state import LyapunovFunction
from pep_models.proofs.rates.closure import require_closed
from pep_models.proofs.rates.least import prove_rate
from pep_models.proofs.rates.system import OneIteration

PENALTY, COST = 10, 1e-5  # of the first design, in natural units
HIGHEST_RATE = 2.0
MOST_ROUNDS = 16
SHRINKING = 1e-2
WIDENING = 1e-2  # V may pass the last by this share of the squared length, so that its kernel can turn
REACH = 4  # a round may multiply the rate's distance from 1 by this
LENGTH_SHARE = (
    1e-6  # of the vectors' squared length in a miss, which bounds those that the last V does not see
)
PROGRESS = 1e-4  # the rounds end once one gains less than this share of the rate's distance from 1


@single_threaded_blas
def design_rate(
    design: Callable[..., Design], pep: PepModel, local: bool, starts: Any, **keywords: Any
) -> Design:
    """`design` is the function for ordinary PEPs, and the keywords are for it."""
    if not local:
        raise InputError("no lower bound over rates is known, so a rate needs design(local=True)")
    if not pep.parameters:
        raise InputError("the PEP has nothing to design: call declare_parameters, or else solve()")
    if keywords.get("growth") is not None:
        raise InputError("growth builds on shorter methods, and a rate has only one iteration")
    options = Options.from_keywords(**{name: keywords.get(name) for name in ("time_limit", "conic_solver")})
    tuning = _Tuning(pep, options)
    try:
        given = [[*read_values(pep.parameters, start), 1.0] for start in starts]
        tuning.offer(design(tuning.models.first(), local=True, starts=given, **keywords))
        for _ in range(MOST_ROUNDS):
            left, last = options.time_limit - tuning.seconds, tuning.function
            if left <= 0:
                return replace(tuning.result(), status="time_limit")
            if last is None:
                break
            model = tuning.models.around(tuning.best.parameters[:-1], last)
            tuning.offer(design(model, local=True, **keywords | {"effort": 0.0, "time_limit": left}))
            if last.rate - tuning.rate <= PROGRESS * (1 - last.rate):
                break
    except Interrupted as interruption:
        tuning.designs.append(interruption.result)
        raise Interrupted(tuning.result()) from None
    if not tuning.function and tuning.designs[-1].status != "time_limit":
        raise type(tuning.failure)(f"for the best parameters that were found, {tuning.failure}")
    return tuning.result()


class _Tuning:
    """The designs so far, and the function that shows the rate of the best."""

    def __init__(self, pep: PepModel, options: Options) -> None:
        self._began, self.options = time.perf_counter(), options
        self.pep, pep.lyapunov, one = pep, None, OneIteration(pep)
        start = read_unknowns(pep.parameters, [parameter.start for parameter in pep.parameters])
        require_closed(one.iteration, one.compiled.named, one.conditions(), start)
        self.models = _Models(one)
        self.designs: list[Design] = []
        self.function: LyapunovFunction | None = None
        self.failure: Exception = NoRateError()
        self._best = 0

    @property
    def best(self) -> Design:
        return self.designs[self._best]

    @property
    def rate(self) -> float:
        return self.function.rate if self.function else 1.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def offer(self, found: Design) -> None:
        self.designs.append(found)
        try:
            prove_rate(self.pep, found.parameters[:-1], self.options)
        except (NoRateError, SolverError) as error:
            self.failure = error
        if self.pep.lyapunov and self.pep.lyapunov.rate <= self.rate:
            self.function, self._best = self.pep.lyapunov, len(self.designs) - 1

    def result(self) -> Design:
        """For the user's model, which lacks the last parameter."""
        best, last, self.pep.lyapunov = self.best, self.designs[-1], self.function
        value = self.function.rate if self.function else None
        return replace(
            best,
            status=last.status,
            value=value,
            parameters=best.parameters[:-1],
            names=best.names[:-1],
            multipliers={},
            seconds=self.seconds,
            history=[last.history[-1]._replace(seconds=self.seconds, value=value)],
        )


class _Models:
    """They are written in the iteration's natural units, rounded to powers of 2 so that scaling is exact."""

    def __init__(self, one: OneIteration) -> None:
        self.one, compiled = one, one.compiled
        units = normalise(compiled.program, box_of_unknowns(one.model.parameters))[1]
        leaves = [*compiled.forms.vectors, *compiled.forms.scalars]
        self.units = dict(zip(leaves, map(_power_of_two, [*units.vectors, *units.scalars]), strict=True))
        self.of_terms = [_power_of_two(units.forms[1 + compiled.constraints.index(c)]) for c in one.links]
        self.of_floor = _power_of_two(units.objective)

    def first(self) -> PepModel:
        pep, symbols = self._model([parameter.start for parameter in self.one.model.parameters], 1.0, 0.0)
        moving, above = self._instance(pep, symbols), self._instance(pep, symbols)
        pep.set_initial_condition(_squared_length(pep) <= PENALTY)
        for miss in self._misses(pep, moving, self._before(above)):
            pep.list_of_constraints += [miss <= COST, -miss <= COST]
        floor = _substituted(self.one.iteration.at_least, above) / self.of_floor
        pep.set_performance_metric(pep.parameters[-1] + floor)
        return pep

    def around(self, start: Any, last: LyapunovFunction) -> PepModel:
        """The value counts from the lowest rate, so that tolerances are relative to the distance from 1."""
        lowest = max(0.0, 1 - REACH * (1 - last.rate))
        pep, symbols = self._model(start, last.rate, lowest)
        moving, above, below = (self._instance(pep, symbols) for _ in range(3))
        weights = np.array(last.factors()) * np.array(self.of_terms, dtype=float)
        weights /= np.abs(weights).max()
        length = _squared_length(pep)
        pep.set_initial_condition(weights @ self._before(moving) + LENGTH_SHARE * length <= 2 / SHRINKING)
        misses = self._misses(pep, moving, self._before(above) - self._before(below))
        pep.list_of_constraints += [miss == 0 for miss in misses]
        gain = weights @ (SHRINKING * self._before(above) - self._before(below))
        gain -= WIDENING * sum(
            below[leaf] ** 2 / self.units[leaf] ** 2 for leaf in self.one.compiled.forms.vectors
        )
        pep.set_performance_metric(pep.parameters[-1] - lowest + gain)
        return pep

    def _model(self, start: Any, rate: float, lowest: float) -> tuple[PepModel, dict[Leaf, Any]]:
        """With the parameters alone, and what stands for each of the iteration's."""
        pep, source = PepModel(), self.one.model
        symbols: dict[Leaf, Any] = {}
        for old, value in zip(source.parameters, start, strict=True):
            (new,) = pep.declare_parameters(1, old.bounds, value, f"#{old.index}")
            symbols[old.symbol], new.name = new, old.name
        pep.declare_parameters(1, (lowest, HIGHEST_RATE), rate, "the rate")
        for reciprocal in reciprocals_of(source.parameters):
            symbols[reciprocal.symbol] = 1 / _substituted(reciprocal.divisor, symbols)
        pep.parameter_constraints = [
            _restated(c, symbols) for c in source.parameter_constraints if c.activated
        ]
        return pep, symbols

    def _before(self, instance: dict[Leaf, Any]) -> Any:
        """An array of the terms of V."""
        terms = zip(self.one.terms, self.of_terms, strict=True)
        return np.array([_substituted(before, instance) / unit for (before, _), unit in terms])

    def _misses(self, pep: PepModel, moving: dict[Leaf, Any], terms: Any) -> list[Expression]:
        """How far these terms are from those of  after - r before  at the instance `moving`."""
        rows = zip(terms, self._before(moving), self.one.terms, self.of_terms, strict=True)
        rate = pep.parameters[-1]
        return [term + rate * old - _substituted(new, moving) / unit for term, old, (_, new), unit in rows]

    def _instance(self, pep: PepModel, symbols: dict[Leaf, Any]) -> dict[Leaf, Any]:
        """Add a copy of the iteration's conditions, and return what stands for each of its leaves."""
        compiled = self.one.compiled
        images = symbols | {
            leaf: pep.set_initial_point() * self.units[leaf] for leaf in compiled.forms.vectors
        }
        images |= {leaf: Expression() * self.units[leaf] for leaf in compiled.forms.scalars}
        # A condition with a constant says nothing near the solution, where a rate must hold too.
        for own in compiled.constraints:
            if own not in self.one.links and not _has_constant(own.expression):
                pep.list_of_constraints.append(_restated(own, images))
        for rows in (matrix.matrix_of_expressions for matrix in compiled.matrices):
            if not any(map(_has_constant, rows.flat)):
                pep.add_psd_matrix(np.frompyfunc(lambda entry: _substituted(entry, images), 1, 1)(rows))
        return images


def _power_of_two(unit: float) -> Fraction:
    return Fraction(2) ** round(math.log2(unit))


def _squared_length(pep: PepModel) -> Expression:
    return sum((vector**2 for vector in pep.list_of_points), null_expression)


def _has_constant(expression: Expression) -> bool:
    return any(atom is None for atom, _ in expression.terms)


def _restated(constraint: Constraint, images: dict[Leaf, Any]) -> Constraint:
    restated = Constraint(_substituted(constraint.expression, images), constraint.equality_or_inequality)
    restated.set_name(constraint.name)
    return restated


def _substituted(combination: Combination, images: dict[Leaf, Any]) -> Any:
    """A leaf without an image is one that translation makes redundant, and becomes 0."""
    total: Any = type(combination).of({})
    for (atom, monomial), weight in combination.terms.items():
        if isinstance(atom, InnerProduct):
            image = _substituted(atom.left, images) * _substituted(atom.right, images)
        else:
            image = Polynomial.of({(None, ()): 1}) if atom is None else images.get(atom)
        if image is not None:
            total = total + image * math.prod((images[symbol] for symbol in monomial), start=weight)
    return total
