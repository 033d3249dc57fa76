"""What the search knows of a design: the levels that bound a box, and the worst case of a method."""

from collections import deque

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.guarantee import evaluate, never
from pep_models.design.levels import Level
from pep_models.design.restriction.choice import nearby_face

# Steps of this many times the best method's are still split evenly, and longer ones geometrically.
REACH = 2.0
# The accuracy of the evaluation that decides whether a method deserves an accurate one.
ROUGH = 1e-4
# Advice is about a third of this many latest open boxes, and names the sides that they confine to this share.
RECENT, CONFINED = 96, 0.25


class Surrogates:
    """Workers share it, and a cluster pickles it. The last of the `levels` is `whole`.

    `sizes` are those at which each parameter matters, and `cuts` the values at which its side is best split.
    A level of the first steps splits boxes down to the `prefix_width`. The search adds each box that a solve
    leaves open to `open_boxes`.
    """

    def __init__(self, levels: list[Level], best: Floats, prefix_width: float = 0.0) -> None:
        self.best, self.prefix_width = best, prefix_width
        self.levels, self.whole, self.task = levels, levels[-1], levels[-1].task
        sizes = REACH * (np.abs(best) + np.abs(best).mean())
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.open_boxes: deque[tuple[Floats, Floats]] = deque(maxlen=RECENT)
        self.cuts = [
            [float(root) / unit for root in own]
            for own, unit in zip(self.whole.root.roots, self.task.units.parameters, strict=True)
        ]

    def width(self, lower: Floats, upper: Floats, level: Level) -> float:
        """The geometric mean of a level's sides in asinh(parameter / size), so all splits count alike."""
        widths = (np.arcsinh(upper / self.sizes) - np.arcsinh(lower / self.sizes))[level.sides]
        return float(np.exp(np.log(widths[widths > 0]).mean())) if widths.any() else 0.0

    def value(self, h: Floats, to_beat: float) -> tuple[Floats, float] | None:
        """A method near h and its checked worst case, if that is below `to_beat`."""
        parameters = self.task.project(h)
        if parameters is None or not evaluate(
            self.task.dual, parameters, never, ROUGH
        ).value < to_beat + 10 * ROUGH * abs(to_beat):
            return None
        value = self.task.guarantee(parameters, never).value
        return (parameters, value) if value < to_beat and self.whole.admits(parameters) else None

    def advice(self, lower: Floats, upper: Floats) -> str:
        task, (low, high) = self.task, (end * self.task.units.parameters for end in (lower, upper))
        narrow = np.flatnonzero((upper - lower < CONFINED * (task.upper - task.lower))[: task.declared])
        if not len(narrow):
            return "no one part of the box holds the bound back; more time or a smaller box would help"
        sides = ", ".join(f"{task.names[k]} in [{low[k]:.6g}, {high[k]:.6g}]" for k in narrow)
        face = [
            factor for factor in nearby_face(self.whole.root.roots, low, high) if factor.parameter in narrow
        ]
        places = " and ".join(f"{task.names[k]} = {float(root):.6g}" for k, root, _ in face)
        cure = (
            f"bounds that leave out {places}, where steps vanish,"
            if face
            else "a looser gap or tighter bounds"
        )
        return f"the bound is held back by {sides}; {cure} may help"

    def recent_advice(self) -> str:
        """About the smallest box around the latest open ones."""
        ends = np.array(list(self.open_boxes))
        ends = ends[2 * len(ends) // 3 :]  # the first levels of a tree span the whole box
        return self.advice(ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)) if len(ends) else ""
