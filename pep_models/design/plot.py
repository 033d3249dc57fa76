"""A design as a picture: its stepsizes, and its bounds over time."""

import os
from typing import Any

import numpy as np

from pep_models.design.result import Design
from pep_models.figures import new_figure, save_figure


def plot_design(design: Design, stepsizes: list[Any], path: str | os.PathLike[str]) -> None:
    """`stepsizes` is a list of steps, or of rows of growing length."""
    figure = new_figure(path)
    figure.set_size_inches(10, 4)
    steps, bounds = figure.subplots(1, 2)
    if isinstance(stepsizes[0], list):
        table = [row + [np.nan] * (len(stepsizes) - len(row)) for row in stepsizes]
        figure.colorbar(steps.imshow(table), label="stepsize")
        steps.set(xlabel="gradient", ylabel="step")
        steps.locator_params(integer=True)
    else:
        steps.stem(stepsizes, basefmt=" ")
        steps.set(xlabel="step", ylabel="stepsize")
        steps.locator_params(axis="x", integer=True, min_n_ticks=1)
    seconds, values, lower = np.array(design.history, dtype=float).T
    bounds.step(seconds, values, ".-", where="post", color="black", label="best worst case")
    if np.isfinite(lower).any():
        bounds.step(seconds, lower, where="post", label="lower bound")
    bounds.set(xlabel="seconds", title=design.status)
    if design.value is not None and 0 < 100 * design.value < np.nanmax(values):
        bounds.set_yscale("log")
    bounds.legend()
    save_figure(figure, path)
