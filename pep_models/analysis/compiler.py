"""From a PEP to its program."""

import gc
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.memory import require_memory
from pep_models.analysis.factoring import Factoring
from pep_models.analysis.forms import Forms
from pep_models.analysis.gram_program import GramProgram
from pep_models.language.combination import Leaf
from pep_models.language.constraint import Condition, Constraint
from pep_models.language.expression import Expression
from pep_models.language.function import Function, carry_on
from pep_models.language.model import PepModel
from pep_models.language.point import InnerProduct
from pep_models.language.psd_matrix import PSDMatrix
from pep_models.language.quotients import with_reciprocals

BYTES_PER_TERM = 100  # at the peak of multiplying a model out


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model's `factoring`, with the objects that its forms and columns stand for.

    `forms` and `program` are the same model multiplied out, which only short methods can afford.
    """

    factoring: Factoring
    expressions: list[Expression]  # the objective, the constraints, then the matrices' entries
    constraints: list[Constraint]  # the inequalities, then the equations
    matrices: list[PSDMatrix]
    inactive: list[Condition]
    labels: dict[Condition, str]  # of every condition, in the model's order
    holders: list[Any]  # functions and partitions
    named: dict[str, Any]  # the same, by distinct names

    @cached_property
    def names(self) -> list[str]:
        """A distinct name for each constraint."""
        return distinct(self.labels[constraint] for constraint in self.constraints)

    @cached_property
    def forms(self) -> Forms:
        require_memory(BYTES_PER_TERM * self.factoring.terms_multiplied_out(), "the multiplied-out model")
        forms = Forms(self.expressions)
        forms.multiply_out()
        return forms

    @cached_property
    def program(self) -> GramProgram:
        forms, equations = self.forms, sum(constraint.is_equation for constraint in self.constraints)
        return GramProgram(
            gram_size=len(forms.vectors),
            scalars=len(forms.scalars),
            inequalities=len(self.constraints) - equations,
            equations=equations,
            matrix_sizes=tuple(matrix.shape[0] for matrix in self.matrices),
            monomials=tuple(forms.monomials),
            form=forms.form,
            monomial=forms.monomial,
            column=forms.column,
            coefficient=forms.coefficient,
            labels=tuple(self.names),
            initial=tuple(name for name, c in zip(self.names, self.constraints, strict=True) if c.is_initial),
            kinds=kinds_of([*forms.vectors, *forms.scalars], self.holders),
        )


@contextmanager
def _without_collections() -> Iterator[None]:
    """N^2 inequalities are many objects and no garbage. Looking for some would double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collections()
def compile_pep(pep: PepModel, on_progress: Callable[[], None] = carry_on) -> Compiled:
    """`on_progress` is called every so often, and may raise an error to end the work."""
    objective, labelled = _objective(pep.list_of_performance_metrics)
    labelled += _labelled("", "condition", [*pep.list_of_constraints, *pep.list_of_psd])
    holders = find_holders(pep, on_progress)
    wishes = (holder.name or f"{holder.letter}{place or ''}" for place, holder in enumerate(holders))
    named = dict(zip(distinct(wishes), holders, strict=True))
    for name, holder in named.items():
        labelled += _labelled(
            f"{name}.", "class", [*holder.list_of_class_constraints, *holder.list_of_class_psd]
        )
        labelled += _labelled(f"{name}.", "condition", [*holder.list_of_constraints, *holder.list_of_psd])
    labels: dict[Condition, str] = {}
    for label, condition in labelled:
        labels.setdefault(condition, label)
    conditions = list(labels)
    matrices = [c for c in conditions if c.activated and isinstance(c, PSDMatrix)]
    constraints = [c for c in conditions if c.activated and isinstance(c, Constraint)]
    for matrix in matrices:
        for (i, j), equation in symmetry_equations(matrix).items():
            labels[equation] = f"{labels[matrix]}.symmetry({i},{j})"
            constraints.append(equation)
    constraints.sort(key=lambda constraint: constraint.is_equation)
    entries = [entry for matrix in matrices for entry in matrix[np.tril_indices(matrix.shape[0])]]
    expressions = [objective, *(constraint.expression for constraint in constraints), *entries]
    unknowns, equations = with_reciprocals(pep.parameters), sum(c.is_equation for c in constraints)
    counts = len(constraints) - equations, equations, tuple(matrix.shape[0] for matrix in matrices)
    factoring = Factoring(expressions, counts, len(unknowns), on_progress)
    if factoring.symbols - {unknown.symbol for unknown in unknowns}:
        raise InputError("the model uses a parameter that another PEP declared")
    factoring.assemble()
    inactive = [c for c in conditions if not c.activated]
    return Compiled(factoring, expressions, constraints, matrices, inactive, labels, holders, named)


def find_holders(pep: PepModel, on_progress: Callable[[], None] = carry_on) -> list[Any]:
    """The functions and partitions of a model, declared or not, with their class constraints built."""
    holders: dict[Any, None] = dict.fromkeys([*pep.list_of_functions, *pep.list_of_partitions])
    own = [*pep.list_of_performance_metrics, *_expressions([*pep.list_of_constraints, *pep.list_of_psd])]
    holders.update(dict.fromkeys(user for leaf in leaves_of(own) for user in leaf.users))
    done: list[Any] = []
    while waiting := [holder for holder in holders if holder not in done]:
        # The constraints of a function may split further points into blocks, so partitions come last.
        holder = min(waiting, key=lambda holder: holder.builds_last)
        done.append(holder)
        if isinstance(holder, Function):
            holder.set_class_constraints(on_progress)
        else:
            holder.set_class_constraints()
        seen = [part for sample in holder.list_of_points for part in sample]
        seen += _expressions([*holder.list_of_constraints, *holder.list_of_psd])
        holders.update(dict.fromkeys(user for leaf in leaves_of(seen) for user in leaf.users))
        holders.update(dict.fromkeys(holder.companions))
    return done


def leaves_of(combinations: Iterable[Any]) -> Iterator[Leaf]:
    for combination in combinations:
        for atom in combination.atoms:
            if isinstance(atom, InnerProduct):
                yield from leaves_of((atom.left, atom.right))
            elif atom is not None:
                yield atom


def distinct(names: Iterable[str]) -> list[str]:
    """Repeats of a name get `#2`, `#3`, ..."""
    uses: Counter[str] = Counter()
    chosen: dict[str, None] = {}
    for name in names:
        label = name
        while label in chosen:
            uses[name] += 1
            label = f"{name}#{uses[name] + 1}"
        chosen[label] = None
    return list(chosen)


def symmetry_equations(matrix: PSDMatrix) -> dict[tuple[int, int], Constraint]:
    """An equation for each pair of mirrored entries that differ once they are multiplied out."""
    pairs = [(i, j) for i in range(matrix.shape[0]) for j in range(i) if matrix[i, j] is not matrix[j, i]]
    equations = [matrix[i, j] == matrix[j, i] for i, j in pairs]
    if not any(equation.expression.terms for equation in equations):
        return {}
    forms = Forms([equation.expression for equation in equations])
    forms.multiply_out()
    constant = len(forms.vectors) * (len(forms.vectors) + 1) // 2 + len(forms.scalars)
    for k in np.setdiff1d(forms.form, forms.form[forms.column != constant]):
        raise InputError(f"a PSD matrix is not symmetric: entry {pairs[k]} differs from its mirror image")
    return {pairs[k]: equations[k] for k in np.unique(forms.form)}


def _objective(metrics: list[Expression]) -> tuple[Expression, list[tuple[str, Condition]]]:
    """The worst case of several metrics is that of their minimum."""
    if not metrics:
        raise InputError("the PEP has no performance metric: call set_performance_metric")
    if len(metrics) == 1:
        return metrics[0], []
    least = Expression()
    return least, [(metric.name or f"metric{k}", least <= metric) for k, metric in enumerate(metrics)]


def kinds_of(leaves: list[Leaf], holders: list[Any]) -> tuple[int, ...]:
    """The points of one function are of one kind, and so are its gradients, and its values."""
    kind = {leaf: k for k, leaf in enumerate(leaves)}
    for holder in holders:
        for role in zip(*holder.list_of_points, strict=True):
            if alike := {kind[part.leaf] for part in role if part.leaf in kind}:
                kind = {leaf: min(alike) if k in alike else k for leaf, k in kind.items()}
    return tuple(kind.values())


def _labelled(prefix: str, kind: str, conditions: list[Any]) -> list[tuple[str, Condition]]:
    return [(prefix + (condition.name or f"{kind}{k}"), condition) for k, condition in enumerate(conditions)]


def _expressions(conditions: list[Any]) -> list[Expression]:
    groups = (
        c.matrix_of_expressions.flat if isinstance(c, PSDMatrix) else [c.expression] for c in conditions
    )
    return [expression for group in groups for expression in group]
