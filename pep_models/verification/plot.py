"""A sweep as a picture."""

import math
import os
from collections.abc import Mapping, Sequence

import numpy as np

from pep_models.figures import new_figure, save_figure
from pep_models.verification.answer import WorstCase


def plot_sweep(
    results: Sequence[WorstCase],
    path: str | os.PathLike[str],
    tolerance: float | None = None,
    others: Mapping[str, Sequence[float | None]] | None = None,
) -> None:
    """The worst case against K. `others` are further named curves, with one value for each result."""
    figure = new_figure(path)
    axes, iterations = figure.subplots(), [result.iterations for result in results]
    values = [result.value for result in results]
    axes.plot(iterations, values, "o-", color="black", label="worst found", zorder=3)
    for name, curve in (others or {}).items():
        if any(value is not None for value in curve):
            axes.plot(iterations, np.array(curve, dtype=float), ".--", label=name)
    if tolerance is not None:
        axes.axhline(tolerance, color="firebrick", linestyle=":", label="tolerance")
    axes.set(xlabel="iterations K", ylabel="metric", yscale="log" if min(values, default=0) > 0 else "linear")
    if unsettled := [result for result in results if result.status != "optimal"]:
        top = max(
            axes.get_ylim()[1], *(r.upper_bound if r.upper_bound < math.inf else r.value for r in unsettled)
        )
        ends = zip(*((r.iterations, r.value, min(r.upper_bound, top)) for r in unsettled), strict=True)
        axes.vlines(*ends, color="0.85", linewidth=6, label="not ruled out")
        axes.set_ylim(top=top)
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    save_figure(figure, path)
