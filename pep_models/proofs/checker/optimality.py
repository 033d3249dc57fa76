"""Checks a lower bound on the worst case of every method in a box: the tree of splits, and each leaf.

The nodes come in preorder. A node's box is not read from the file but follows from the splits above it, so
the leaves cover the whole box if the tree is complete. A leaf may be about another statement, whose worst
case is no higher: see `weakened`. If that has no parameters, one leaf bounds all real ones, and no box is
needed.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

from pep_models.proofs.checker.chain import Chain
from pep_models.proofs.checker.formulas import coefficient, number
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import field, parameters_of, read
from pep_models.proofs.checker.leaves import (
    Box,
    Cube,
    Substitution,
    check_empty,
    check_worst_case,
    read_polynomial,
)
from pep_models.proofs.checker.limits import DEPTH, LEAVES, PARAMETERS, quoted
from pep_models.proofs.checker.one_sided import with_one_sided_samples
from pep_models.proofs.checker.open_statement import open_parameters
from pep_models.proofs.checker.polynomials import Polynomial
from pep_models.proofs.checker.span import Span

Leaf = tuple[int, Box, Any]  # its place among the nodes, its box and its record
ONE_SIDED = "one-sided"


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


def weakened(statement: Any, argument: Any) -> Any:
    """By a substitution's `argument`, which is None, "one-sided", or a number of exact steps."""
    if argument is None:
        return statement
    if argument == ONE_SIDED:
        return with_one_sided_samples(statement)
    if type(argument) is not int:
        raise ValueError(f"the argument {quoted(argument)} is unknown")
    try:
        return Chain(Span(statement), argument).statement
    except ValueError as error:
        raise ProofRejected(f"the bound over all methods in the span does not apply: {error}") from None


class LowerBound:
    """What a file claims beyond its guarantee, whose statement has been checked already.

    `box` is empty if the claim is about all real parameters.
    """

    def __init__(self, header: Any) -> None:
        self.header, statement = header, header["statement"]
        if not statement["parameters"]:
            raise ValueError("there are no parameters")
        self._sides = list(statement["parameters"]) if header.get("box") is not None else []
        PARAMETERS.require(len(self._sides))
        self.box: Box = tuple(side_of(header, name) for name in self._sides)
        self.constraints = constraints_of(header)
        if self.constraints and not self.box:
            raise ValueError("constraints need a box")
        self.bound: Fraction = read(field(header, "lower_bound", str), {}, number)
        if self.bound > read(statement["bound"], {}, number):
            raise ProofRejected("the lower bound passes the guarantee")
        self.leaves: int = field(header, "leaves", int)
        LEAVES.require(self.leaves)
        self._records = field(header, "substitutions", list)
        self.arguments = [record.get("argument") for record in self._records if isinstance(record, dict)]
        self._weakened = lru_cache(maxsize=64, typed=True)(lambda argument: weakened(statement, argument))
        self._substitution = lru_cache(maxsize=256)(self._read_substitution)

    def _read_substitution(self, place: int) -> tuple[Substitution, list[int]]:
        """With the sides of the box that its statement depends on."""
        if not (0 <= place < len(self._records) and isinstance(record := self._records[place], dict)):
            raise ValueError("there is no such substitution")
        if isinstance(argument := record.get("argument"), list | dict):
            raise ValueError("an argument is a word or a number")
        statement = self._weakened(argument)
        if statement["parameters"] and not self.box:
            raise ProofRejected("a leaf that depends on parameters needs a box")
        return Substitution(statement, record), [self._sides.index(name) for name in statement["parameters"]]

    def holds_the_method(self) -> bool:
        """Whether the guarantee's parameters are among those that the lower bound ranges over."""
        values = parameters_of(self.header["statement"])
        inside = (a <= number(value) <= b for value, (a, b) in zip(values.values(), self.box, strict=False))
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
                if isinstance(leaf, dict) and "empty" in leaf:
                    check_empty(leaf["empty"], Cube(box, self.constraints))
                    continue
                substitution, sides = self._substitution(field(leaf, "substitution", int))
                cube = Cube(tuple(box[k] for k in sides), self.constraints * (len(sides) == len(box)))
                check_worst_case(leaf, cube, substitution, self.bound)
            except (ProofRejected, ValueError) as error:
                raise type(error)(f"node {place}: {error}") from None
        return len(leaves)
