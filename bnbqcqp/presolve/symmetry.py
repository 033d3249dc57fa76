"""Variables that can be exchanged are put in order.

A symmetry is a permutation of the variables that maps the problem onto itself. Take a variable, the *leader*.
If symmetries move it to the variables j, some optimal point has  x_leader >= x_j  for all of them. That can
be repeated with a new leader and the symmetries that fix the earlier ones (Liberti and Ostrowski, 2014;
Salvagnin, 2018).

Symmetries are guessed by colour refinement: a colour is a hash of all that tells a variable from the others.
Each guess is then checked term by term, so a collision of hashes can only hide a symmetry.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints, distinct

Colours = NDArray[np.uint64]

# The terms that all rounds of refinement together may visit. A round counts as at least the second number.
MOST_WORK, ROUND_WORK = 3e6, 2e3


def order_symmetric(problem: Problem) -> Presolved | None:
    """Without rows, the search's use of optimality gains more than these rows would."""
    # One row beside a linear objective in one variable only defines that objective.
    objective = problem.objective
    is_epigraph = (objective.first == ONE).all() and np.count_nonzero(objective.second != ONE) == 1
    if problem.psd or problem.rows.count <= is_epigraph:
        return None
    if not _has_lookalikes(problem):
        return None
    graph = _Graph(problem)
    colours = graph.refined(graph.first_colours)
    moves: list[tuple[int, int, Ints]] = []  # each with a leader, and the variable that it goes to
    while graph.has_time and (cell := graph.best_cell(colours)) is not None:
        leader, led = int(cell[0]), graph.refined(_marked(colours, cell[0]))
        # Only symmetries that keep the earlier leaders in place will do.
        held = list({each for each, _, _ in moves})
        for other in takewhile(lambda _: graph.has_time, cell[1:].tolist()):
            move = graph.symmetry(led, graph.refined(_marked(colours, other)))
            if move is not None and move[leader] == other and np.array_equal(move[held], held):
                moves.append((leader, other, move))
        colours = led
    if not moves:
        return None

    def in_order(x: Floats) -> Floats:
        """Each move raises a leader and keeps the earlier ones, so this ends."""
        while (move := next((m for leader, other, m in moves if x[other] > x[leader]), None)) is not None:
            x = x[move]
        return x

    # A variable's last leader is in turn led by the earlier ones.
    others, leaders = np.array(list({other: leader for leader, other, _ in moves}.items())).T
    return Presolved(_with_orders(problem, leaders, others), np.copy, in_order)


def _has_lookalikes(problem: Problem) -> bool:
    """A quick test: whether two variables that a search may split agree in a hash of their own terms."""
    terms, sums = Quadratics.stack(problem.parts), np.zeros(problem.size + 1, np.uint64)
    sides = np.concatenate(([0.5], problem.row_lower + 0.0)).view(np.uint64)
    is_split = np.concatenate((problem.integer, [False]))
    for ends in (terms.first, terms.second):
        np.add.at(sums, ends, terms.coefficient.view(np.uint64) ^ (sides[terms.row] >> 7))
        is_split[ends[terms.first != ONE]] = True
    keys = (sums[:-1] ^ ((problem.upper + 0.0).view(np.uint64) >> 13))[is_split[:-1]]
    return len(distinct(keys.view(np.int64))) < len(keys)


def _count(colours: Colours) -> int:
    return len(distinct(colours.view(np.int64)))


def _cell_sizes(colours: Colours) -> Ints:
    """How many variables have each one's colour."""
    ordered = np.sort(colours)
    return ordered.searchsorted(colours, "right") - ordered.searchsorted(colours)


class _Graph:
    """Each term is listed from both of its variables. The constant is a last variable."""

    def __init__(self, problem: Problem) -> None:
        self._functions = terms = Quadratics.stack([problem.objective, problem.rows])
        self._sides = np.append(np.nan, problem.row_lower), np.append(np.nan, problem.row_upper)
        self._bounds, self._size = np.stack([problem.lower, problem.upper, problem.integer]), problem.size
        self._ends = np.stack([terms.first, terms.second]) % (problem.size + 1)
        self._weights, self._row_colours = _hashed(terms.coefficient), _hashed(*self._sides)
        self._is_split = problem.integer.copy()
        self._is_split[self._ends[:, terms.first != ONE]] = True
        self.first_colours, self._work = np.append(_hashed(*self._bounds), np.uint64(1)), 0.0

    @property
    def has_time(self) -> bool:
        return self._work < MOST_WORK

    def refined(self, colours: Colours) -> Colours:
        """Until the colours of the rows and of the other factors tell no more variables apart."""
        before, count = 0, _count(colours)
        while before < count < len(colours) and self.has_time:
            self._work += ROUND_WORK + len(self._weights)
            terms = _mixed(self._rows(colours)[self._functions.row] + self._weights)
            seen = _mixed(terms + colours[self._ends[::-1]])
            colours = _mixed(colours)
            np.add.at(colours, self._ends.ravel(), seen.ravel())
            before, count = count, _count(colours)
        return colours

    def best_cell(self, colours: Colours) -> Ints | None:
        """The most variables of one colour, among those that a search may split."""
        sizes = _cell_sizes(colours[:-1]) * self._is_split
        return np.flatnonzero(colours[:-1] == colours[np.argmax(sizes)]) if sizes.max(initial=0) > 1 else None

    def symmetry(self, source: Colours, target: Colours) -> Ints | None:
        """One that takes each variable to one of its colour in `target`, if a greedy search finds it."""
        while self.has_time and np.array_equal(np.sort(source), np.sort(target)):
            move = np.empty(len(source), dtype=np.int64)
            move[np.argsort(source, kind="stable")] = np.argsort(target, kind="stable")
            if self._is_symmetry(move):
                return move[:-1]
            sizes = _cell_sizes(source)
            k = int(np.argmax((sizes > 1) * (1 + (source != target))))
            if sizes[k] == 1:
                break
            source, target = self.refined(_marked(source, k)), self.refined(_marked(target, move[k]))
        return None

    def _rows(self, colours: Colours) -> Colours:
        rows, factors = self._row_colours.copy(), _mixed(colours)[self._ends]
        np.add.at(rows, self._functions.row, _mixed(self._weights + factors[0] + factors[1]))
        return _mixed(rows)

    def _is_symmetry(self, move: Ints) -> bool:
        self._work += 2 * ROUND_WORK + 10 * len(self._weights)
        if move[-1] != self._size or not np.array_equal(self._bounds[:, move[:-1]], self._bounds):
            return False
        here, there = self._listed(np.arange(len(move))), self._listed(move)
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(here, there, strict=True))

    def _listed(self, names: Ints) -> list[np.ndarray]:
        """The functions with their variables renamed, in an order that does not depend on the given one."""
        order = np.argsort(self._rows(names.astype(np.uint64)), kind="stable")
        row, (first, second) = np.argsort(order)[self._functions.row], np.sort(names[self._ends], axis=0)
        terms = np.lexsort((second, first, row))
        parts = row, first, second, self._functions.coefficient
        return [*(part[terms] for part in parts), *(side[order] for side in self._sides)]


def _mixed(values: Colours) -> Colours:
    """The finaliser of SplitMix64."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(values ^ (values >> 31), dtype=np.uint64)


def _hashed(*columns: Floats) -> Colours:
    colours = np.ones(len(columns[0]), dtype=np.uint64)
    for column in columns:
        colours = _mixed(colours + (column + 0.0).view(np.uint64))
    return colours


def _marked(colours: Colours, variable: int) -> Colours:
    colours = colours.copy()
    colours[variable] = ~colours[variable]
    return colours


def _with_orders(problem: Problem, leaders: Ints, others: Ints) -> Problem:
    count = len(leaders)
    row, variable, sign = (
        np.tile(np.arange(count), 2),
        np.append(leaders, others),
        np.repeat([1.0, -1.0], count),
    )
    rows = Quadratics.from_terms(count, row, np.full(2 * count, ONE), variable, sign)
    return replace(
        problem,
        rows=Quadratics.stack([problem.rows, rows]),
        row_lower=np.append(problem.row_lower, np.zeros(count)),
        row_upper=np.append(problem.row_upper, np.full(count, np.inf)),
        row_names=(),
    )
