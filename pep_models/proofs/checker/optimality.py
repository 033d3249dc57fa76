"""Checks a lower bound on the worst case of every method in a box: the tree of splits, and each leaf.

The nodes come in preorder. A node's box is not read from the file but follows from the splits above it, so
the leaves cover the whole box if the tree is complete.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

from pep_models.proofs.checker.formulas import coefficient, number
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import field, parameters_of, read
from pep_models.proofs.checker.leaves import (
    Box,
    Cube,
    Substitution,
    check_empty,
    check_worst_case,
    open_parameters,
    read_polynomial,
)
from pep_models.proofs.checker.limits import DEPTH, LEAVES, PARAMETERS, quoted
from pep_models.proofs.checker.polynomials import Polynomial

Leaf = tuple[int, Box, Any]  # its place among the nodes, its box and its record


def constraints_of(header: Any) -> list[Polynomial]:
    """The constraints among the parameters, as polynomials that are at least 0. An equation gives two."""
    constraints, parameters = [], open_parameters(header["statement"])
    for constraint in field(header, "constraints", list):
        signs = {"<= 0": [-1], "= 0": [-1, 1]}.get(field(constraint, "relation", str))
        if signs is None:
            raise ValueError(f"the relation {quoted(constraint['relation'])} is unknown")
        constraints += [read_polynomial(constraint.get("formula"), parameters) * sign for sign in signs]
    return constraints


def side_of(header: Any, name: str) -> tuple[Fraction, Fraction]:
    ends = [read(end, {}, number) for end in field(field(header, "box", dict), name, list)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"the box of {quoted(name)} must be two numbers in order")
    return ends[0], ends[1]


class LowerBound:
    """What a file claims beyond its guarantee, whose statement has been checked already."""

    def __init__(self, header: Any) -> None:
        self.header, statement = header, header["statement"]
        if not statement["parameters"]:
            raise ValueError("there are no parameters")
        PARAMETERS.require(len(statement["parameters"]))
        self.box: Box = tuple(side_of(header, name) for name in statement["parameters"])
        self.constraints = constraints_of(header)
        self.bound: Fraction = read(field(header, "lower_bound", str), {}, number)
        if self.bound > read(statement["bound"], {}, number):
            raise ProofRejected("the lower bound passes the guarantee")
        self.leaves: int = field(header, "leaves", int)
        LEAVES.require(self.leaves)
        self._records = field(header, "substitutions", list)
        self._substitution = lru_cache(maxsize=256)(lambda k: Substitution(statement, self._records[k]))

    def holds_the_method(self) -> bool:
        """Whether the guarantee's parameters are among those that the lower bound ranges over."""
        values = parameters_of(self.header["statement"])
        inside = (a <= number(value) <= b for value, (a, b) in zip(values.values(), self.box, strict=True))
        misses = [
            (read(c["formula"], values, coefficient), c["relation"]) for c in self.header["constraints"]
        ]
        return all(inside) and all(miss == 0 or (miss < 0 and kind == "<= 0") for miss, kind in misses)

    def leaves_of(self, nodes: Iterable[Any]) -> Iterator[Leaf]:
        waiting, count = [(self.box, 0)], 0
        for place, node in enumerate(nodes):
            if not waiting:
                raise ProofRejected(f"node {place} comes after the end of the tree")
            box, depth = waiting.pop()
            DEPTH.require(depth)
            if not (isinstance(node, dict) and "split" in node):
                if (count := count + 1) > self.leaves:
                    break
                yield place, box, node
                continue
            side, at = field(node, "split", int), read(field(node, "at", str), {}, number)
            if not (0 <= side < len(box) and box[side][0] < at < box[side][1]):
                raise ProofRejected(f"node {place} is no split of its box")
            for half in ((at, box[side][1]), (box[side][0], at)):
                waiting.append(((*box[:side], half, *box[side + 1 :]), depth + 1))
        if waiting and count <= self.leaves:
            raise ProofRejected("the leaves do not cover the box")
        if count != self.leaves:
            raise ProofRejected("the tree does not have the number of leaves that the file states")

    def check_leaves(self, leaves: list[Leaf]) -> int:
        for place, box, leaf in leaves:
            try:
                cube = Cube(box, self.constraints)
                if isinstance(leaf, dict) and "empty" in leaf:
                    check_empty(leaf["empty"], cube)
                elif 0 <= (k := field(leaf, "substitution", int)) < len(self._records):
                    check_worst_case(leaf, cube, self._substitution(k), self.bound)
                else:
                    raise ValueError("there is no such substitution")
            except (ProofRejected, ValueError) as error:
                raise type(error)(f"node {place}: {error}") from None
        return len(leaves)
