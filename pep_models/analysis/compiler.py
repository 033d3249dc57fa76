"""From a PEP to its `GramProgram`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.analysis.forms import Forms
from pep_models.analysis.gram_program import GramProgram
from pep_models.language.combination import Leaf
from pep_models.language.constraint import Condition, Constraint
from pep_models.language.expression import Expression
from pep_models.language.model import PepModel
from pep_models.language.point import InnerProduct
from pep_models.language.psd_matrix import PSDMatrix
from pep_models.language.quotients import with_reciprocals


@dataclass(frozen=True, eq=False)
class Compiled:
    """A program, with the objects that its rows and columns stand for."""

    program: GramProgram
    constraints: list[Constraint]  # the inequalities, then the equations
    matrices: list[PSDMatrix]
    inactive: list[Condition]
    labels: dict[Condition, str]  # of every condition, in the model's order
    forms: Forms
    holders: list[Any]  # functions and partitions
    named: dict[str, Any]  # the same, by distinct names


def compile_pep(pep: PepModel) -> Compiled:
    objective, labelled = _objective(pep.list_of_performance_metrics)
    labelled += _labelled("", "condition", [*pep.list_of_constraints, *pep.list_of_psd])
    holders = find_holders(pep)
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
    forms = Forms([objective, *(constraint.expression for constraint in constraints), *entries])
    if forms.symbols - {unknown.symbol for unknown in with_reciprocals(pep.parameters)}:
        raise InputError("the model uses a parameter that another PEP declared")
    forms.multiply_out()
    equations = sum(constraint.is_equation for constraint in constraints)
    names = distinct(labels[constraint] for constraint in constraints)
    program = GramProgram(
        gram_size=len(forms.vectors),
        scalars=len(forms.scalars),
        inequalities=len(constraints) - equations,
        equations=equations,
        matrix_sizes=tuple(matrix.shape[0] for matrix in matrices),
        monomials=tuple(forms.monomials),
        form=forms.form,
        monomial=forms.monomial,
        column=forms.column,
        coefficient=forms.coefficient,
        labels=tuple(names),
        initial=tuple(name for name, c in zip(names, constraints, strict=True) if c.is_initial),
        kinds=kinds_of([*forms.vectors, *forms.scalars], holders),
    )
    inactive = [c for c in conditions if not c.activated]
    return Compiled(program, constraints, matrices, inactive, labels, forms, holders, named)


def find_holders(pep: PepModel) -> list[Any]:
    """The functions and partitions of a model, declared or not, with their class constraints built."""
    holders: dict[Any, None] = dict.fromkeys([*pep.list_of_functions, *pep.list_of_partitions])
    own = [*pep.list_of_performance_metrics, *_expressions([*pep.list_of_constraints, *pep.list_of_psd])]
    holders.update(dict.fromkeys(user for leaf in leaves_of(own) for user in leaf.users))
    done: list[Any] = []
    while waiting := [holder for holder in holders if holder not in done]:
        # The constraints of a function may split further points into blocks, so partitions come last.
        holder = min(waiting, key=lambda holder: holder.builds_last)
        done.append(holder)
        holder.set_class_constraints()
        seen = [part for sample in holder.list_of_points for part in sample]
        seen += _expressions([*holder.list_of_constraints, *holder.list_of_psd])
        holders.update(dict.fromkeys(user for leaf in leaves_of(seen) for user in leaf.users))
        holders.update(dict.fromkeys(holder.companions))
    return done


def leaves_of(combinations: Iterable[Any]) -> Iterator[Leaf]:
    for combination in combinations:
        for atom, _ in combination.terms:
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
