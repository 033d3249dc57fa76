"""The instance that attains a worst case: coordinates for the points, and values for the scalars."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.compiler import Compiled, compile_pep, distinct, leaves_of
from pep_models.analysis.dimension import reduce_dimension
from pep_models.analysis.solving import Solution, solve_program
from pep_models.language.combination import Leaf
from pep_models.language.errors import UnboundedError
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


def find_worst_case(pep: PepModel, parameters: Any) -> WorstCase:
    values = read_unknowns(pep.parameters, parameters)
    compiled = compile_pep(pep)
    forget(compiled)
    candidates = [first := solve_model(compiled, values)]
    regularization = REGULARIZATION * (float(np.linalg.norm(first.normalised_gram)) or 1)
    if _rank(first) > 1:
        loss = LOSS * abs(first.attained)
        candidates += [
            reduce_dimension(first, start + ["logdet"] * ROUNDS, regularization, loss)
            for start in ([], ["trace"])
        ]
    solution = min(candidates, key=_rank)
    remember(pep, compiled, solution, values)
    dimension = _rank(solution)
    functions = {
        name: _samples(holder, dimension)
        for name, holder in compiled.named.items()
        if isinstance(holder, Function)
    }
    return WorstCase(solution.attained, dimension, functions)


def solve_model(compiled: Compiled, values: Floats) -> Solution:
    """`solve_program`, with an error that says which vector an unbounded worst case lets grow."""
    try:
        return solve_program(compiled.program, values)
    except UnboundedError as error:
        if error.vector is None or not (name := _name_of(compiled.forms.vectors[error.vector], compiled)):
            raise
        raise UnboundedError(f"{error}; nothing keeps {name} from growing") from None


def _name_of(leaf: Leaf, compiled: Compiled) -> str | None:
    for name, holder in compiled.named.items():
        for sample in holder.list_of_points:
            if sample.x.leaf is leaf or sample.g.leaf is leaf:
                role = "point" if sample.x.leaf is leaf else "gradient"
                return leaf.name or f"the {role} of sample {holder.label(sample)} of {name}"
    return leaf.name


def forget(compiled: Compiled) -> None:
    """So that a solve that fails leaves no values of an earlier one."""
    for leaf in compiled.forms.leaves:
        leaf.value = None
    for condition in (*compiled.constraints, *compiled.matrices, *compiled.inactive):
        condition.multiplier = None


def remember(pep: PepModel, compiled: Compiled, solution: Solution, parameters: Floats) -> None:
    """Store what `eval` and `eval_dual` return. Leaves that the program does without are 0."""
    forms, coordinates = (
        compiled.forms,
        _coordinates(solution.normalised_gram) * solution.units.vectors[:, None],
    )
    samples = [sample for holder in compiled.holders for sample in holder.list_of_points]
    for leaf in (*forms.leaves, *leaves_of(sample[2] for sample in samples)):
        leaf.value = 0.0
    points = [*pep.list_of_points, *(point for sample in samples for point in sample[:2])]
    for leaf in (*forms.all_vectors, *leaves_of(points)):
        leaf.value = np.zeros(coordinates.shape[1])
    symbols = [unknown.symbol for unknown in with_reciprocals(pep.parameters)]
    for leaves, values in (
        (forms.vectors, coordinates),
        (forms.scalars, solution.scalars),
        (symbols, parameters),
    ):
        for leaf, value in zip(leaves, values, strict=True):
            leaf.value = value
    multipliers = [*solution.multipliers.tolist(), *solution.matrix_multipliers]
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
    pep.G_value, pep.F_value, pep.residual = solution.gram, solution.scalars, solution.slack


def _coordinates(gram: Floats) -> Floats:
    """Rows whose inner products are `gram`, with the coordinates in order of importance."""
    values, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1] if len(gram) else np.zeros((0, 1))


def _rank(solution: Solution) -> int:
    values = np.linalg.eigvalsh(solution.normalised_gram)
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
