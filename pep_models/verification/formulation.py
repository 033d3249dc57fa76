"""A network as a problem for the engine.

The variables are the inputs u and, for each undecided step with l <= x <= h, two shares p and n in [0, 1]:

    x = h p + l n,    p n = 0,    p + n <= 1,    and the step's output is h p.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.result import Result
from bnbqcqp.support.arrays import Floats
from pep_models.verification.circuits.network import Network

# The objective is divided by the best value so far. Below this share of the bound, that value counts as 0.
SMALLEST_SCALE = 1e-10
# The search of such a metric ends at this share of the bound. That claims nothing: its gap stays open.
RESOLUTION = 1e-7
# The target lies this share below the tolerance, so that adding the error cannot round a bound across it.
TARGET_MARGIN = 1e-14
# Two steps are related if their arguments correlate this well over so many inputs. Each step names its
# closest few, and all together at most the last number of pairs.
RELATED, SAMPLES, RELATIVES, MOST_RELATED = 0.9, 256, 6, 320
# However large the network's error, the engine keeps this share of the relative gap.
LEAST_GAP_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Formulation:
    """`problem` maximises the metric over `scale`. `basis` maps the inputs of `network` to the original's."""

    problem: Problem
    network: Network
    basis: Floats
    scale: float

    def metric_bound(self, result: Result) -> float:
        if result.status == "infeasible":
            return -math.inf
        return math.inf if result.bound is None else self.scale * result.bound + self.network.error

    def stopping_rule(
        self, rel_gap: float, abs_gap: float, value: float, target: float | None
    ) -> dict[str, Any]:
        """The engine's options for these terms of the metric, whose best known value is `value`."""
        spent = self.network.error / abs(value) if value else 0.0
        return {
            "rel_gap": max(rel_gap - spent, LEAST_GAP_SHARE * rel_gap),
            "abs_gap": max(abs_gap / self.scale, RESOLUTION * (self.scale > abs(value))),
            "target": None
            if target is None
            else (target - TARGET_MARGIN * abs(target) - self.network.error) / self.scale,
        }

    def monotonicities(self) -> list[tuple[str, str]]:
        """Products whose signs say that max(x, 0) is monotone between two steps with nearly the same x.

        For one coordinate in two iterations, p_i n_j + p_j n_i >= 0 is why a projection does not expand. The
        engine would need many rounds of cuts to find these among all products.
        """
        network, count = self.network, len(self.network.steps)
        x = network.run(network.inputs.sample(SAMPLES, np.random.default_rng(0))) @ network.steps.T
        x -= x.mean(axis=0)
        x /= np.maximum(np.linalg.norm(x, axis=0), np.finfo(float).tiny)
        correlation = x.T @ x * (1 - np.eye(count))
        ranks = np.argsort(np.argsort(-np.abs(correlation), axis=1), axis=1)
        ranks = np.minimum(ranks, ranks.T)
        pairs = np.argwhere(np.triu((ranks < RELATIVES) & (np.abs(correlation) > RELATED)))
        products = []
        for i, j in pairs[np.argsort(ranks[tuple(pairs.T)], kind="stable")[:MOST_RELATED]].tolist():
            with_p, with_n = ("n", "p") if correlation[i, j] > 0 else ("p", "n")
            products += [(f"p{i + 1}", f"{with_p}{j + 1}"), (f"n{i + 1}", f"{with_n}{j + 1}")]
        return products

    def variables_at(self, u: Floats) -> Floats:
        network = self.network
        w = network.run(network.inputs.pull_inside((u @ self.basis)[None]))[0]
        x = network.steps @ w
        return np.concatenate(
            [w[1 : network.first_output], np.maximum(x, 0) / network.upper, np.minimum(x, 0) / network.lower]
        )

    def inputs_at(self, result: Result) -> Floats:
        assert result.x is not None
        return self.basis @ np.fromiter(result.x.values(), float)[: self.network.inputs.size]


def objective_scale(attained: float, crude_bound: float) -> float:
    """A power of two, which rounds nothing and is the same again when a search is resumed."""
    size = abs(attained if abs(attained) > SMALLEST_SCALE * abs(crude_bound) else crude_bound)
    return 2.0 ** (math.frexp(size)[1] - 1)


def formulate(original: Network, scale: float) -> Formulation:
    network, basis = original.reduced()
    size, count = network.inputs.size, len(network.steps)
    # w = lift @ (1, variables)
    lift = np.eye(1 + size + count, 1 + size + 2 * count) * np.r_[np.ones(1 + size), network.upper][:, None]
    sets = (region.constraints(at.start) for region, at in network.inputs.parts)
    blocks = [*((rows, -np.inf, limits) for rows, limits in sets), *_step_rows(network, lift)]
    sizes = [rows.count for rows, _, _ in blocks]
    form = (network.left @ lift).T @ (network.right @ lift) / scale
    first, second = np.nonzero(form)
    problem = Problem(
        lower=np.concatenate([network.inputs.lower, np.zeros(2 * count)]),
        upper=np.ones(size + 2 * count),
        integer=np.zeros(size + 2 * count, dtype=bool),
        objective=Quadratics.from_terms(1, 0 * first, first - 1, second - 1, form[first, second]),
        rows=Quadratics.stack([rows for rows, _, _ in blocks]),
        row_lower=np.repeat([low for _, low, _ in blocks], sizes),
        row_upper=np.concatenate([np.broadcast_to(high, rows.count) for rows, _, high in blocks]),
        maximize=True,
        names=tuple(
            f"{name}{k + 1}" for name, n in (("u", size), ("p", count), ("n", count)) for k in range(n)
        ),
    )
    return Formulation(problem, network, basis, scale)


Block = tuple[Quadratics, float, Floats | float]


def _linear(rows: Floats, first_variable: int) -> Quadratics:
    row, column = np.nonzero(rows)
    return Quadratics.from_terms(
        len(rows), row, np.full(len(row), -1), first_variable + column, rows[row, column]
    )


def _step_rows(network: Network, lift: Floats) -> list[Block]:
    size, count = network.inputs.size, len(network.steps)
    balance = network.steps @ lift
    balance[:, 1 + size :] -= np.hstack([np.diag(network.upper), np.diag(network.lower)])
    step = np.arange(count)
    return [
        (_linear(balance, -1), 0.0, 0.0),
        (Quadratics.from_terms(count, step, size + step, size + count + step, np.ones(count)), 0.0, 0.0),
        (_linear(np.hstack([np.eye(count), np.eye(count)]), size), -np.inf, 1.0),
    ]
