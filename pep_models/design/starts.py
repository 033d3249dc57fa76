"""Where the local stage begins. `lineage` adds the starts that grow from a smaller model."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.design.family import Family
from pep_models.design.valley import SHAPED, WIDE, Start

# At effort 1, the random starts of a model get about half this much `work` together.
BUDGET = 60.0
RANDOM_STARTS, ROTATIONS = 6, 3
# A descent from a random start is given up after so many steps. It goes on if it is the best by then.
RANDOM_STEPS = 120
# With more parameters than this, random starts stay nearer: their errors add up along the method.
FEW_PARAMETERS = 8
# A start that is further than this factor from a parameter's unit may be a default that suits other units.
FAR_START = 8.0
# Starts on faces of the box, and corners, at most.
MOST_FACES, MOST_CORNERS = 32, 64


def work(family: Family) -> float:
    """The cost of one step of a descent, where the smallest model has 1. It is counted, not timed."""
    forms, vectors, count = len(family.working.chosen), family.working.whole.vectors, len(family.names)
    return 1 + 1.5e-4 * forms**2 + 1e-7 * count**2 * (vectors**2 + count)


def own_starts(family: Family) -> list[Start]:
    """The model's start. Where that is far from the parameters' units, also one of their size."""
    sizes = np.abs(family.start)
    far = FAR_START ** (2 if family.declared > FEW_PARAMETERS else 1)  # long models fit their units loosely
    is_far = family.moving & (sizes > 0) & ((sizes > far) | (sizes < 1 / far))
    natural = np.clip(np.where(is_far, np.sign(family.start), family.start), family.lower, family.upper)
    return [
        Start(centre, few=True) for centre in ([family.start, natural] if is_far.any() else [family.start])
    ]


def random_starts(family: Family, effort: float, generator: np.random.Generator) -> list[Start]:
    """Points around the model's own starts, from several times their size away to a third of it."""
    centres = np.array([start.parameters for start in own_starts(family)])
    count = int(min(math.ceil(RANDOM_STARTS * effort), effort * BUDGET / work(family) / 2))
    around = centres[np.arange(count) % len(centres)]
    size = np.maximum(np.abs(around), np.abs(around).mean(axis=1, keepdims=True))
    reaches = np.geomspace(3.0, 0.3, count)[:, None] * np.where(size > 0, size, 1.0)
    is_long = family.declared > FEW_PARAMETERS
    reaches *= math.sqrt(FEW_PARAMETERS / family.declared) ** is_long
    lower, upper = np.maximum(family.lower, around - reaches), np.minimum(family.upper, around + reaches)
    points = generator.uniform(lower, upper)
    return [
        Start(point, WIDE if is_long else SHAPED, few=is_long, most_steps=RANDOM_STEPS) for point in points
    ]


def rotated_starts(family: Family, best: Floats, effort: float) -> list[Start]:
    """The best method with its parameters rotated. Valleys often differ in where the long steps stand."""
    if not (is_one_list(family.names[: family.declared]) and 1 < family.declared <= FEW_PARAMETERS):
        return []
    shifts = sorted(range(1, family.declared), key=lambda shift: min(shift, family.declared - shift))
    rotations = (np.roll(family.stated(best), -shift) for shift in shifts[: math.ceil(ROTATIONS * effort)])
    return [Start(family.measured(rotation), SHAPED) for rotation in rotations]


def edge_starts(family: Family) -> list[Start]:
    """The start with one parameter held on a bound. Some methods have a finite worst case only there."""
    sides = ((k, ends) for k in np.flatnonzero(family.moving) for ends in (family.upper, family.lower))
    helds = [(k, ends) for k, ends in sides if np.isfinite(ends[k])][:MOST_FACES]
    places = np.arange(len(family.names))
    return [Start(np.where(places == k, ends, family.start), held=places == k) for k, ends in helds]


def corner_starts(family: Family, generator: np.random.Generator) -> list[Start]:
    """All corners of a small box; of a large one, the highest, the lowest and random ones."""
    sides = np.flatnonzero(family.moving & (np.isfinite(family.lower) | np.isfinite(family.upper)))
    if 2 ** len(sides) <= MOST_CORNERS:
        choices = (
            np.array(list(product((True, False), repeat=len(sides)))) if len(sides) else np.zeros((0, 0))
        )
    else:
        choices = generator.random((MOST_CORNERS, len(sides))) < np.linspace(1, 0, MOST_CORNERS)[:, None]
    corners = np.full((len(choices), len(family.names)), np.inf)
    corners[:, sides] = np.where(choices, family.upper[sides], family.lower[sides])
    return [Start(np.where(np.isfinite(c), c, family.start), held=np.isfinite(c)) for c in corners]


def is_one_list(names: Sequence[str]) -> bool:
    return len({name.partition("[")[0] for name in names}) == 1
