"""Whether a singular matrix is positive semidefinite, which only exact arithmetic can tell."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

# An elimination is given up after this many operations on words of 64 bits: about a second.
MOST_WORK = 2_000_000

Line = dict[int, Fraction]


class Undecided(Exception):
    """The matrix is not semidefinite, or showing it would take too long."""


def symmetric_lines(terms: Iterable[tuple[int, int, Fraction]]) -> dict[int, Line]:
    """The rows of Q, for the form x'Qx that has these terms c x_i x_j."""
    lines: dict[int, Line] = defaultdict(lambda: defaultdict(Fraction))
    for i, j, coefficient in terms:
        lines[i][j] += coefficient / 2
        lines[j][i] += coefficient / 2
    return {i: {j: entry for j, entry in line.items() if entry} for i, line in lines.items()}


def is_semidefinite(lines: dict[int, Line]) -> bool:
    """False also where it is too hard to tell. The matrix is used up."""
    if all(2 * line.get(i, 0) >= sum(map(abs, line.values())) for i, line in lines.items()):
        return True
    try:
        return all(weight > 0 for weight, _ in squares(lines))
    except Undecided:
        return False


def squares(lines: dict[int, Line]) -> Iterator[tuple[Fraction, Line]]:
    """Positive weights w and linear forms l with x'Qx = sum w (l'x)^2. The matrix is used up."""
    waiting, work = sorted((len(line), i) for i, line in lines.items()), 0
    while waiting:
        length, k = heapq.heappop(waiting)
        if k not in lines or length != len(lines[k]) or not (line := lines.pop(k)):
            continue
        pivot = line.get(k, Fraction(0))
        work += length**2 * (4 + (pivot.numerator.bit_length() + pivot.denominator.bit_length()) // 64)
        if pivot <= 0 or work > MOST_WORK:
            raise Undecided
        form = {j: entry / pivot for j, entry in line.items()}
        yield pivot, form
        for i in line.keys() - {k}:
            updated = lines[i] | {j: lines[i].get(j, 0) - line[i] * entry for j, entry in form.items()}
            lines[i] = {j: entry for j, entry in updated.items() if entry}
            heapq.heappush(waiting, (len(lines[i]), i))
