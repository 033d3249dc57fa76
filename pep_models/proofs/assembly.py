"""Putting an optimality proof together: the tree from a journal, and the best method's guarantee."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from bnbqcqp.options import Options
from pep_models.analysis.compiler import Compiled
from pep_models.language.errors import InfeasibleError, SolverError, UnboundedError
from pep_models.language.model import PepModel
from pep_models.language.quotients import complete_values
from pep_models.proofs.checker.formulas import add, number
from pep_models.proofs.checker.hypotheses import read
from pep_models.proofs.files import OPTIMALITY_FORMAT, VERSIONS, Path, node_line, write_optimality_proof
from pep_models.proofs.journal import Ends, Journal, Split, StoredLeaf
from pep_models.proofs.proof import NoProofError, Proof
from pep_models.proofs.search import find_proof
from pep_models.proofs.snapping import rational
from pep_models.proofs.statement import written

# The best parameters are tried with so many digits, in turn. Rounding also brings them back from just beyond
# an edge such as h = 1, where the worst case can be infinite.
DIGITS = (7, 4, 17)
# A guarantee this near to the design's value, relatively, ends those tries.
NEAR = 1e-4

KIND = {"format": OPTIMALITY_FORMAT, "version": VERSIONS[OPTIMALITY_FORMAT][-1]}

Node = Split | StoredLeaf


def halves(ends: Ends, side: int, at: float) -> tuple[Ends, Ends]:
    lower, upper = ends
    return (lower, (*upper[:side], at, *upper[side + 1 :])), ((*lower[:side], at, *lower[side + 1 :]), upper)


def tree_of(
    journal: Journal,
    root: Ends,
    target: float,
    close: Callable[[Ends], object],
    fill: Callable[[Ends, int], None],
) -> list[Node]:
    """The nodes in preorder, down to leaves that prove `target` or the most that can be had.

    `close` tries to add a leaf for a box that reached the target before it was split. `fill` is to add a leaf
    or a split for a box that has neither, and is told how many above had neither.
    """
    nodes: list[Node] = []
    waiting = [(root, 0)]

    def is_proved(ends: Ends) -> bool:
        return ends in journal.leaves and journal.leaves[ends].bound >= target

    while waiting:
        ends, gaps = waiting.pop()
        if not is_proved(ends) and ends not in journal.splits:
            fill(ends, gaps)
            gaps += 1
        elif not is_proved(ends) and journal.splits[ends].bound >= target:
            close(ends)
        if journal.failure:
            raise NoProofError(journal.failure)
        if is_proved(ends) or ends not in journal.splits:
            nodes.append(journal.leaves[ends])
        else:
            nodes.append(split := journal.splits[ends])
            waiting += [(half, gaps) for half in halves(ends, split.side, split.at)[::-1]]
    return nodes


def write_proof(
    path: Path,
    header: dict[str, Any],
    nodes: list[Node],
    journal: Journal,
    exact: Callable[[int, float], Fraction],
) -> None:
    """`exact` gives a parameter's value at a coordinate of the search."""
    leaves = [node for node in nodes if isinstance(node, StoredLeaf)]
    places = {name: k for k, name in enumerate(dict.fromkeys(filter(None, (n.substitution for n in leaves))))}
    counts = {"leaves": len(leaves), "substitutions": [journal.substitutions[name] for name in places]}

    def line(node: Node) -> bytes:
        if isinstance(node, Split):
            return node_line({"split": node.side, "at": written(exact(node.side, node.at))})
        record = journal.record_of(node)
        return (
            b'{"substitution":%d,' % places[node.substitution] + record[1:] if node.substitution else record
        )

    write_optimality_proof(path, header | KIND | counts, map(line, nodes))


def write_one_leaf(
    path: Path, header: dict[str, Any], substitution: dict[str, Any], leaf: dict[str, Any]
) -> None:
    """A proof for all real parameters, whose leaf depends on none."""
    claim = {"box": None, "constraints": [], "leaves": 1, "substitutions": [substitution]}
    write_optimality_proof(path, header | KIND | claim, [node_line({"substitution": 0} | leaf)])


def guarantee_near(
    pep: PepModel,
    compiled: Compiled,
    header: dict[str, Any],
    parameters: list[float],
    value: float,
    options: Options,
) -> Proof:
    """For short fractions near these parameters, in the header's box and if possible its constraints."""
    proofs, failure = [], ""
    for values in _candidates(pep, header, parameters):
        try:
            proofs.append(find_proof(pep, compiled, values, options))
        except (NoProofError, InfeasibleError, UnboundedError, SolverError) as error:
            failure = str(error)
            continue
        if proofs[-1].bound <= value + NEAR * abs(value):
            break
    if not proofs:
        raise NoProofError(failure)
    return min(proofs, key=lambda proof: proof.bound)


def _candidates(pep: PepModel, header: dict[str, Any], parameters: list[float]) -> Iterator[list[Fraction]]:
    box: list[Any] = [
        [end if math.isinf(end) else rational(end) for end in own.bounds] for own in pep.parameters
    ]
    seen = []
    for digits in DIGITS:
        values = []
        for (lower, upper), value in zip(box, parameters, strict=True):
            # Digits are counted from a size that does not vanish with the value.
            size = max(abs(value), min(float(upper - lower), 1e-3 * max(map(abs, parameters)))) or 1.0
            short = round(value, digits - 1 - math.floor(math.log10(size)))
            values.append(min(max(rational(short), lower), upper))
        if (values := _meeting_constraints(pep, header, box, values)) not in seen:
            seen.append(values)
            yield values


def _meeting_constraints(
    pep: PepModel, header: dict[str, Any], box: list[Any], values: list[Fraction]
) -> list[Fraction]:
    """Mend each broken constraint by moving one parameter in which it is affine, if that breaks no other."""
    constraints = header["constraints"]

    def misses(point: list[Fraction]) -> list[Fraction]:
        unknowns = zip(header["box"], complete_values(pep.parameters, point, rational), strict=True)
        names = {name: add({}, {(): value}) for name, value in unknowns}
        return [read(constraint["formula"], names, number) for constraint in constraints]

    def holding(point: list[Fraction]) -> set[int]:
        kinds = [constraint["relation"] for constraint in constraints]
        return {k for k, miss in enumerate(misses(point)) if miss == 0 or (miss < 0 and kinds[k] == "<= 0")}

    def moved(side: int, value: Fraction) -> list[Fraction]:
        return [*values[:side], value, *values[side + 1 :]]

    for k in range(len(constraints)):
        held, miss = holding(values), misses(values)[k]
        for side, (lower, upper) in enumerate(box) if k not in held else ():
            ends = [
                values[side] + step if abs(end) == math.inf else end
                for end, step in ((lower, -1), (upper, 1))
            ]
            if not (rise := misses(moved(side, ends[1]))[k] - misses(moved(side, ends[0]))[k]):
                continue
            root = values[side] - miss * (ends[1] - ends[0]) / rise
            if lower <= root <= upper and holding(moved(side, root)) >= held | {k}:
                values = moved(side, root)
                break
    return values
