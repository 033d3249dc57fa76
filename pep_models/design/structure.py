"""The structure of a proof, and the restrictions that BnB-PEP infers from it (its sections 4.2.1 and 4.3).

Optimal multipliers are not unique. Those of least sum are sparse, and give the support and the rank. Those of
greatest sum suggest bounds. Nothing shows that a better method obeys either, so each is an assumption.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.dual import DualProgram
from pep_models.analysis.guarantee import ACCURACY, Guarantee, Stop, evaluate, framed_sdp
from pep_models.analysis.sdp.solver import solve_sdp
from pep_models.design.task import Task

# Multipliers count as optimal within this share of the value, which leaves them an interior.
NEARLY_OPTIMAL = 1e-6
# In the frame, weights below the first of these that costs at most SUPPORT_LOSS of the value are zero.
NEGLIGIBLE, SUPPORT_LOSS = (1e-3, 1e-5, 1e-7), 1e-5
# A pivot of the slack below this share of the largest diagonal entry is zero.
NEGLIGIBLE_PIVOT = 1e-3
# The paper's factors on the largest multiplier and on the largest parameter.
MULTIPLIER_MARGIN, PARAMETER_MARGIN = 1.01, 5.05


class Restriction(NamedTuple):
    """A task with fewer inequalities and a smaller box, a proof in it, and a bound on the model's weights."""

    task: Task
    proof: Guarantee
    largest_multiplier: float
    assumptions: list[str]
    has_slack: bool  # False if every block of the proof's slack has rank 0


def extreme_multipliers(dual: DualProgram, point: Guarantee, sign: float, stop: Stop) -> Floats | None:
    """Optimal multipliers at which `sign` times the sum of the signed ones is least, if there are any."""
    sdp, lengths = framed_sdp(dual, point.parameters, point.frame)
    ceiling = (point.value + NEARLY_OPTIMAL * abs(point.value)) / point.frame.unit
    solution = solve_sdp(sdp.among_the_best(sign / lengths[: sdp.signed], ceiling), ACCURACY, stop)
    return solution.x / lengths if solution.found else None


def slack_pivots(dual: DualProgram, point: Guarantee) -> list[Ints]:
    """The nonzero columns of the Cholesky factor of each block of the slack, as many as its rank."""
    rows = point.own_frame(dual, diagonal=True).rows @ (
        dual.matrix_at(point.parameters) @ np.append(point.multipliers, 1)
    )
    pivots = []
    for size, place in dual.blocks():
        rest, kept = symmetric_matrix(size, rows[place]), []
        floor = NEGLIGIBLE_PIVOT * max(rest.diagonal().max(), NEGLIGIBLE_PIVOT)
        for k in range(size):
            if rest[k, k] > floor:
                rest = rest - np.outer(rest[k], rest[k]) / rest[k, k]
                kept.append(k)
        pivots.append(np.array(kept, dtype=np.int64))
    return pivots


def sparse_proof(task: Task, point: Guarantee, stop: Stop) -> tuple[Task, Guarantee]:
    """The task with only the inequalities that a sparse proof needs, and that proof."""
    dual, signed = task.dual, task.dual.nonnegatives
    least = extreme_multipliers(dual, point, 1.0, stop)
    if least is None:
        return task, point
    weights = (least * framed_sdp(dual, point.parameters, point.frame)[1])[:signed]
    for threshold in NEGLIGIBLE:
        fewer = task.without([dual.names[k] for k in np.flatnonzero(weights < threshold)])
        proof = evaluate(fewer.dual, point.parameters, stop)
        if proof.value <= point.value + SUPPORT_LOSS * abs(point.value):
            return fewer, proof
    return task, point


def restrict(task: Task, point: Guarantee, stop: Stop) -> Restriction:
    fewer, proof = sparse_proof(task, point, stop)
    used, assumptions = fewer.dual.names[: fewer.dual.nonnegatives], []
    if len(used) < task.dual.nonnegatives:
        assumptions.append(
            f"the best method has a proof with only the {len(used)} of {task.dual.nonnegatives} inequalities "
            f"that the local solution needs: {', '.join(used)}"
        )
    largest = math.inf
    greatest = extreme_multipliers(task.dual, point, -1.0, stop)
    if greatest is not None and used:
        largest = MULTIPLIER_MARGIN * max(
            (greatest * task.multiplier_units)[: task.dual.nonnegatives].max(),
            (proof.multipliers * fewer.multiplier_units)[: len(used)].max(),
        )
        assumptions.append(
            f"no inequality has a weight above {largest:.6g}, a bound guessed from the local solution"
        )
    reach = PARAMETER_MARGIN * np.abs(task.stated(point.parameters)).max()
    ends = reach / task.units.parameters
    if reach > 0 and (np.maximum(-task.lower, task.upper) > ends).any():
        fewer = replace(fewer, lower=np.maximum(task.lower, -ends), upper=np.minimum(task.upper, ends))
        assumptions.append(
            f"no parameter is above {reach:.6g} in size, a bound guessed from the local solution"
        )
    return Restriction(fewer, proof, largest, assumptions, any(map(len, slack_pivots(fewer.dual, proof))))
