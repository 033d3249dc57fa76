"""The instance that attains a worst case: coordinates for the points, and values for the scalars."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.checked import DOUBTFUL, Analysis, Checked
from pep_models.analysis.compiler import Compiled, compile_pep, distinct, leaves_of
from pep_models.analysis.dimension import normalised_gram, reduce_dimension
from pep_models.analysis.interior.path import Sizes
from pep_models.analysis.recession import free_directions
from pep_models.analysis.solving import why_no_value
from pep_models.language.combination import Leaf
from pep_models.language.errors import InfeasibleError, SolverError, TooManyTerms, UnboundedError
from pep_models.language.function import Function
from pep_models.language.model import PepModel
from pep_models.language.point import Point
from pep_models.language.quotients import read_unknowns, with_reciprocals

NOISE = 1e-7  # an eigenvalue this small beside the largest is the solver's error
LOSS = 1e-5  # the share of the worst case that an instance of lower dimension may give up
REGULARIZATION = 1e-3  # of log det, relative to the Gram matrix's norm
ROUNDS = 4  # of the log-det heuristic; more seldom lower the rank


@dataclass(frozen=True, eq=False)
class Samples:
    """One row for each point at which a function was asked, in the order of asking."""

    labels: tuple[str, ...]
    points: Floats
    gradients: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class WorstCase:
    """`value` is what the instance attains. `functions` holds the samples of each function, by its name."""

    value: float
    dimension: int
    functions: dict[str, Samples]


def find_worst_case(pep: PepModel, parameters: Any, options: Options) -> WorstCase:
    values = read_unknowns(pep.parameters, parameters)
    analysis = Analysis(compiled := compile_pep(pep))
    forget(compiled)
    candidates, sizes = [first := solve_model(analysis, values, options)], analysis.sizes(values)
    regularization = REGULARIZATION * (float(np.linalg.norm(normalised_gram(first, sizes))) or 1)
    if _rank(first, sizes) > 1:
        loss = LOSS * abs(first.attained)
        candidates += [
            reduce_dimension(analysis, first, start + ["logdet"] * ROUNDS, regularization, loss)
            for start in ([], ["trace"])
        ]
    solution = min(candidates, key=lambda candidate: _rank(candidate, sizes))
    remember(pep, analysis, solution)
    dimension = _rank(solution, sizes)
    functions = {
        name: _samples(holder, dimension)
        for name, holder in compiled.named.items()
        if isinstance(holder, Function)
    }
    return WorstCase(solution.attained, dimension, functions)


def solve_model(analysis: Analysis, values: Floats, options: Options | None = None) -> Checked:
    """The checked worst case, or an error that says why there is none."""
    program = analysis.working.whole
    if not program.vectors and not program.scalars:
        raise InputError("the PEP has no point and no function value in its metric or its conditions")
    found = analysis.worst_case(values)
    if found.value == math.inf or found.may_be_infeasible:
        _explain(analysis, found, options)
    if found.value == math.inf:
        raise SolverError(
            "no guarantee passed the check: the PEP is all but unbounded, or its worst case is so sensitive "
            "that the rounding of its coefficients decides it"
        )
    if found.doubt > DOUBTFUL:
        warnings.warn(found.doubt_sentence(), RuntimeWarning, stacklevel=3)
    return found


def _explain(analysis: Analysis, found: Checked, options: Options | None) -> None:
    """Raise an error if the model is infeasible or unbounded. It names the vector that grows."""
    compiled, values = analysis.compiled, found.parameters
    error = None
    with suppress(TooManyTerms):
        error = why_no_value(compiled.program.at(values), options)
    if isinstance(error, InfeasibleError):
        raise error
    if found.value < math.inf or not (error or found.keeps_growing):
        return
    if error is None:
        raise UnboundedError(
            "the PEP appears unbounded: its value keeps growing with the size of the instance"
        )
    if error.vector is None:
        raise error
    # Long steps can pass for a ray, in a model that bounds every vector.
    if free_directions(analysis.working.whole.at(values)).size:
        name = _name_of(compiled.forms.vectors[error.vector], compiled)
        raise UnboundedError(f"{error}; nothing keeps {name} from growing") if name else error


def summary(analysis: Analysis, found: Checked) -> str:
    compiled, forms = analysis.compiled, len(analysis.working.pairs)
    equations = sum(constraint.is_equation for constraint in compiled.constraints)
    inequalities = len(compiled.constraints) - equations
    used = inequalities - forms + (forms if found.chosen is None else len(found.chosen))
    return (
        f"PEP: a Gram matrix of size {analysis.working.whole.vectors}, {inequalities} inequalities "
        f"({used} in the working set), {equations} equations, {len(compiled.matrices)} other PSD matrices\n"
        f"PEP: {found.attained:.8g} is attained, and the multipliers give the bound {found.value:.8g}\n"
    )


def _name_of(leaf: Leaf, compiled: Compiled) -> str | None:
    for name, holder in compiled.named.items():
        for sample in holder.list_of_points:
            if sample.x.leaf is leaf or sample.g.leaf is leaf:
                role = "point" if sample.x.leaf is leaf else "gradient"
                return leaf.name or f"the {role} of sample {holder.label(sample)} of {name}"
    return leaf.name


def forget(compiled: Compiled) -> None:
    """So that a solve that fails leaves no values of an earlier one."""
    for leaf in compiled.factoring.leaves:
        leaf.value = None
    for condition in (*compiled.constraints, *compiled.matrices, *compiled.inactive):
        condition.multiplier = None


def remember(pep: PepModel, analysis: Analysis, solution: Checked) -> None:
    """Store what `eval` and `eval_dual` return. Leaves that the program does without are 0."""
    assert solution.point is not None
    compiled, parameters, root = analysis.compiled, solution.parameters, solution.point.root
    forms, coordinates = compiled.factoring, _coordinates(root, analysis.sizes(parameters))
    samples = [sample for holder in compiled.holders for sample in holder.list_of_points]
    for leaf in (*forms.leaves, *leaves_of(sample[2] for sample in samples)):
        leaf.value = 0.0
    points = [*pep.list_of_points, *(point for sample in samples for point in sample[:2])]
    for leaf in (*forms.all_vectors, *leaves_of(points)):
        leaf.value = np.zeros(coordinates.shape[1])
    symbols = [unknown.symbol for unknown in with_reciprocals(pep.parameters)]
    for leaves, values in (
        (forms.vectors, coordinates),
        (forms.scalars, solution.point.scalars),
        (symbols, parameters),
    ):
        for leaf, value in zip(leaves, values, strict=True):
            leaf.value = value
    multipliers = analysis.multipliers_of_conditions(solution)
    for condition, multiplier in zip([*compiled.constraints, *compiled.matrices], multipliers, strict=True):
        condition.multiplier = multiplier
    for condition in compiled.inactive:
        condition.multiplier = np.zeros(condition.shape) if hasattr(condition, "shape") else 0.0
    labels = dict(compiled.labels)
    if len(metrics := pep.list_of_performance_metrics) == 1:  # several are among the constraints already
        tight = solution.attained <= metrics[0]
        tight.multiplier = 1.0
        labels = {tight: metrics[0].name or "metric0"} | labels
    pep._solved = dict(zip(labels, distinct(labels.values()), strict=True))
    for condition, label in pep._solved.items():
        condition.label = label
    used = np.flatnonzero(solution.multipliers)
    pep.residual = forms.program.select(used).at(parameters).slack(solution.multipliers[used])
    pep.G_value, pep.F_value = root @ root.T, solution.point.scalars


def _coordinates(root: Floats, sizes: Sizes) -> Floats:
    """The rows of `root`, with the coordinates in order of importance."""
    return root @ np.linalg.svd(root / sizes.vectors[:, None])[2].T if len(root) else np.zeros((0, 1))


def _rank(solution: Checked, sizes: Sizes) -> int:
    values = np.linalg.eigvalsh(normalised_gram(solution, sizes))
    return max(1, int(np.sum(values > NOISE * values.max(initial=0))))


def _samples(function: Function, dimension: int) -> Samples:
    def rows(points: list[Point]) -> Floats:
        table = np.zeros((len(points), dimension))
        for row, point in zip(table, points, strict=True):
            row[:] = point.eval()[:dimension]
        return table

    samples = function.list_of_points
    return Samples(
        tuple(function.label(sample) for sample in samples),
        rows([sample.x for sample in samples]),
        rows([sample.g for sample in samples]),
        np.array([sample.f.eval() for sample in samples]),
    )
