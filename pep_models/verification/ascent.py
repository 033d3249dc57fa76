"""Bad inputs by multistart ascent. They give the search its start, and prove nothing about the others."""

from typing import Protocol

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.regions import Product

STARTS, SAMPLES_PER_START = 32, 16
# A metric that takes more multiplications than a share of this gets fewer starts.
WORK = 1_000_000
STRIDES = np.geomspace(1, 3e-3, 60)
MOMENTUM = 0.75
ROUNDS = 60
# Shares of the way to the point of the region that the gradient favours.
MOVES = 0.4 ** np.arange(8)
# A start stops climbing once a round gains less than this share.
PROGRESS = 1e-9
# Annealing moves so many points so many times. At first a move may lose about this share of the value.
POPULATION, GENERATIONS, HEAT = 400, 400, 0.1
# The multiplications for one of those points.
ANNEALING_WORK = 40 * WORK
# A move takes these shares of its entries from the difference of two other points, and from noise.
CROSSED, MUTATED = 0.3, 0.05
# After so many generations, the best quarter of the points replaces the worst.
SELECTION = 20


class Landscape(Protocol):
    """A metric over a set of inputs. Points are rows."""

    @property
    def inputs(self) -> Product: ...

    @property
    def cost(self) -> int:
        """The multiplications of one evaluation."""

    def values(self, points: Floats) -> Floats: ...

    def gradients(self, points: Floats) -> Floats: ...


def search(metric: Landscape, random: np.random.Generator, clock: Clock, has_kinks: bool = True) -> Floats:
    """The best point found from the center and from random points."""
    half = int(np.clip(WORK // (1 + metric.cost), 2, min(STARTS, 4 * metric.inputs.size + 4) // 2))
    samples = metric.inputs.sample(SAMPLES_PER_START * half, random)
    _, extremes = metric.inputs.support(random.standard_normal(samples.shape))
    starts = [points[np.argsort(-metric.values(points))[:half]] for points in (samples, extremes)]
    points = np.vstack([np.zeros_like(samples[:1]), *starts])
    if has_kinks:
        points = np.vstack([points[:1], _drift(metric, points, clock)])
    return climb(metric, points, clock)


def anneal(metric: Landscape, random: np.random.Generator, clock: Clock) -> Floats:
    """Far slower than `search`, and better where a run oscillates, so that the metric has very many peaks."""
    shape, quarter = (POPULATION, metric.inputs.size), POPULATION // 4
    points = metric.inputs.pull_inside(metric.inputs.support(random.standard_normal(shape))[1])
    values, spread = metric.values(points), points.std()
    for generation, heat in enumerate(
        np.linspace(1, 0, min(GENERATIONS, ANNEALING_WORK // (1 + metric.cost))), 1
    ):
        if clock.expired():
            break
        moves = (
            (random.random(shape) < CROSSED) * (random.permutation(points) - random.permutation(points)) / 2
        )
        moves += (random.random(shape) < MUTATED) * random.normal(0, (0.2 + heat) * spread, shape)
        trials = metric.inputs.pull_inside(points + moves)
        reached = metric.values(trials)
        is_taken = values - reached < HEAT * heat**2 * np.abs(values) * random.exponential(size=POPULATION)
        points[is_taken], values[is_taken] = trials[is_taken], reached[is_taken]
        if generation % SELECTION == 0:
            worst, _, best = np.split(np.argsort(values), [quarter, -quarter])
            points[worst], values[worst] = points[best], values[best]
    return climb(metric, points[np.argsort(-values)[:STARTS]], clock)


def _drift(metric: Landscape, points: Floats, clock: Clock) -> Floats:
    """The best point on a path from each row. Momentum follows the kinks at which `climb` would stop."""
    best, best_values = points.copy(), metric.values(points)
    heading, radius = np.zeros_like(points), np.linalg.norm(points, axis=1).max()
    for stride in radius * STRIDES:
        if clock.expired():
            break
        heading = MOMENTUM * heading + _unit_rows(metric.gradients(points))
        points = metric.inputs.pull_inside(points + stride * _unit_rows(heading))
        values = metric.values(points)
        is_better = values > best_values
        best[is_better], best_values[is_better] = points[is_better], values[is_better]
    return best


def _unit_rows(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


@np.errstate(invalid="ignore")
def climb(metric: Landscape, points: Floats, clock: Clock) -> Floats:
    """Conditional-gradient ascent from each row. Returns the best end point."""
    points = metric.inputs.pull_inside(points)
    values, live = metric.values(points), np.arange(len(points))
    for _ in range(ROUNDS):
        if not (len(live) and metric.inputs.size) or clock.expired():
            break
        here = points[live]
        _, targets = metric.inputs.support(metric.gradients(here))
        trials = here + MOVES[:, None, None] * (targets - here)
        reached = metric.values(trials.reshape(-1, here.shape[1])).reshape(len(MOVES), -1)
        best = reached.argmax(axis=0), np.arange(len(live))
        gains = reached[best] - values[live]
        points[live[gains > 0]], values[live[gains > 0]] = trials[best][gains > 0], reached[best][gains > 0]
        live = live[gains > PROGRESS * np.abs(values[live])]
    return points[values.argmax()]
