"""Irreducible infeasible sets: which rows and bounds make a problem infeasible.

Members are dropped in groups for as long as a solve proves the rest infeasible. A group that cannot go is
halved, so k members of n take about 2 k log2(n / k) solves, and the set is infeasible at every moment.
Rows go first, because the bounds keep those solves quick.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bnbqcqp.lifting import lift
from bnbqcqp.lifting.assembly import source_of
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted, Result, number_text
from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.clock import Clock, OutOfTime
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.words import plural

# The nodes of each solve. Without some bounds a search may never end, so no solve is unlimited. Members that
# the first limit leaves undecided are tried again once the set is small.
FIRST_NODES, MOST_NODES = 300, 10_000
# Options that speak of one solve for the optimum.
NOT_PASSED_ON = (
    "time_limit",
    "node_limit",
    "verbose",
    "target",
    "checkpoint",
    "checkpoint_every",
)


@dataclass(frozen=True, kw_only=True)
class Conflict:
    """Constraints that are proved to have no common point, with the integers kept whole.

    `rows` has the names of rows. `lower` and `upper` map the name of a variable to its bound, and `bounds`
    lists the names in either. `psd` has the positions of PSD constraints. `objective` is True if the set
    needs the domain of a root or a quotient in the objective. If `irreducible`, the rest has a point without
    any one member. Otherwise `message` says what stopped the search.
    """

    rows: list[str]
    bounds: list[str]
    lower: dict[str, float]
    upper: dict[str, float]
    psd: list[int]
    objective: bool
    irreducible: bool
    message: str

    def __str__(self) -> str:
        members = [
            *(f"row    {name}" for name in self.rows),
            *(f"bound  {name} >= {number_text(value)}" for name, value in self.lower.items()),
            *(f"bound  {name} <= {number_text(value)}" for name, value in self.upper.items()),
            *(f"PSD constraint {position + 1}" for position in self.psd),
            *["the domain of the objective"] * self.objective,
        ]
        return "\n  ".join([f"conflict of {plural(len(members), 'member')}: {self.message}", *members])


class _Member(NamedTuple):
    kind: Literal["row", "psd", "objective", "lower", "upper"]
    position: int


Group = frozenset[_Member]


def find_conflict(problem: Problem, clock: Clock | None = None, **keywords: Any) -> Conflict:
    """An irreducible infeasible set of a problem's rows and bounds.

    The keywords are the options of `solve`. `time_limit` holds for the whole search, and `node_limit` for
    each solve in it. Raises `InputError` if the problem is feasible, or not proved infeasible by the limits.
    """
    options = Options.from_keywords(**keywords)
    passed = {name: value for name, value in keywords.items() if name not in NOT_PASSED_ON}
    search = _Search(problem, clock or Clock(options.time_limit), passed)
    whole = search.solved(search.members, options.node_limit)
    if whole.x is not None:
        raise InputError("the model is feasible, so it has no conflict")
    if whole.status != "infeasible":
        raise InputError(f"no conflict is known: the proof that the model is infeasible ended {whole.status}")
    most = max(MOST_NODES, 2 * whole.nodes) if options.node_limit is None else options.node_limit
    try:
        with suppress(OutOfTime):
            for nodes in sorted({min(FIRST_NODES + 2 * whole.nodes, most), most}):
                search.reduce(nodes)
    except KeyboardInterrupt:
        raise Interrupted(search.conflict("the search was interrupted")) from None
    return search.conflict(f"some solves were undecided within {plural(most, 'node')}")


class _Search:
    """`members` are infeasible together, and are feasible without any one of the `needed`."""

    def __init__(self, problem: Problem, clock: Clock, keywords: dict[str, Any]) -> None:
        self.problem, self.clock, self.keywords = problem, clock, keywords
        source = self.source = source_of(problem)
        size = source.size
        self.members = {
            *(_Member("row", k) for k in range(source.rows.count)),
            *(_Member("psd", k) for k in range(len(source.psd))),
            *[_Member("objective", 0)] * bool(len(source.graph.domains_of(source.objective).row)),
            *(_Member("lower", k) for k in np.flatnonzero(problem.lower[:size] > -np.inf).tolist()),
            *(_Member("upper", k) for k in np.flatnonzero(problem.upper[:size] < np.inf).tolist()),
        }
        self.needed: set[_Member] = set()

    def reduce(self, nodes: int) -> None:
        self._drop([frozenset([member]) for member in self._open("row", "psd", "objective")], nodes)
        # A variable's two bounds go together if they can, so that few variables are named.
        bounds: dict[int, Group] = {}
        for member in self._open("lower", "upper"):
            bounds[member.position] = bounds.get(member.position, frozenset()) | {member}
        self._drop([bounds[column] for column in sorted(bounds)], nodes)
        pairs = [group for group in bounds.values() if len(group) == 2 and group <= self.members]
        for member in sorted(member for group in pairs for member in group):
            self._drop([frozenset([member])], nodes)

    def _open(self, *kinds: str) -> list[_Member]:
        return sorted(member for member in self.members - self.needed if member.kind in kinds)

    def _drop(self, groups: Sequence[Group], nodes: int, is_needed: bool = False) -> bool:
        """Drop the groups that can go, and tell whether all went. `is_needed` says that not all can."""
        dropped = frozenset().union(*groups)
        if dropped and not is_needed:
            self.clock.check()
            result = self.solved(self.members - dropped, nodes)
            if result.status == "infeasible":
                self.members -= dropped
                return True
            is_needed = result.x is not None
        if len(groups) > 1:
            went = self._drop(groups[: len(groups) // 2], nodes)
            self._drop(groups[len(groups) // 2 :], nodes, is_needed and went)
        elif is_needed and len(dropped) == 1:
            self.needed |= dropped
        return not dropped

    def solved(self, members: set[_Member], nodes: int | None) -> Result:
        """The search for a point of these members. They are lifted anew, as lifting relies on the bounds."""
        from bnbqcqp.engine import out_of_time, solve

        problem, source, size = self.problem, self.source, self.source.size
        rows, lower, upper = (_positions(members, kind) for kind in ("row", "lower", "upper"))
        box = np.full((2, size), [[-np.inf], [np.inf]])
        box[0, lower], box[1, upper] = problem.lower[lower], problem.upper[upper]
        domain = source.graph.domains_of(source.objective)
        try:
            part = lift(
                source.graph,
                domain.select(np.full(len(domain.row), _Member("objective", 0) in members)),
                source.rows.take(rows),
                [source.psd[k] for k in _positions(members, "psd")],
                self.clock,
                lower=box[0],
                upper=box[1],
                integer=problem.integer[:size],
                row_lower=problem.row_lower[rows],
                row_upper=problem.row_upper[rows],
            )
        except OutOfTime:
            return out_of_time(self.clock)
        with self.clock.pausing_for_compilation():
            return solve(part, time_limit=self.clock.remaining(), node_limit=nodes, **self.keywords)

    def conflict(self, obstacle: str) -> Conflict:
        problem, members, names = self.problem, self.members, self.problem.names
        lower, upper = _positions(members, "lower"), _positions(members, "upper")
        irreducible = members <= self.needed
        if self.clock.expired():
            obstacle = "the time limit was reached"
        return Conflict(
            rows=[problem.row_names[k] for k in _positions(members, "row")],
            bounds=[names[k] for k in np.union1d(lower, upper)],
            lower={names[k]: float(problem.lower[k]) for k in lower},
            upper={names[k]: float(problem.upper[k]) for k in upper},
            psd=_positions(members, "psd").tolist(),
            objective=_Member("objective", 0) in members,
            irreducible=irreducible,
            message="infeasible together, and feasible without any one"
            if irreducible
            else f"infeasible together, but the set may not be the smallest: {obstacle}",
        )


def _positions(members: Iterable[_Member], kind: str) -> Ints:
    return np.array(sorted(member.position for member in members if member.kind == kind), dtype=np.int64)
