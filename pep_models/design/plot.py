"""Pictures of a design and of a sweep."""

import os
from numbers import Real
from typing import Any

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.design.result import Design
from pep_models.figures import new_figure, save_figure

MOST_CURVES, MOST_NAMES = 4, 10


def plot_design(design: Design, stepsizes: list[Any], path: str | os.PathLike[str]) -> None:
    """The steps, and the bounds over time. `stepsizes` is a list of steps, or of rows of growing length."""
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


def plot_sweep(
    values: list[Any], designs: list[Design], rate: Any, path: str | os.PathLike[str], label: str
) -> None:
    """The worst cases with their fitted `rate`, and the parameters.

    If all models have the same parameters, each is a curve over the values. Otherwise each method is a curve
    over its parameters.
    """
    if not designs:
        raise InputError("the sweep has no design to plot")
    figure = new_figure(path)
    figure.set_size_inches(11, 4)
    worst, steps = figure.subplots(1, 2)
    x = (
        [float(value) for value in values]
        if all(isinstance(v, Real) for v in values)
        else list(map(str, values))
    )
    upper, lower = np.array([(each.value, each.lower_bound) for each in designs], dtype=float).T
    worst.plot(x, upper, "o-", color="black", label="worst case")
    if np.isfinite(lower).any():
        worst.plot(x, lower, "_", markersize=12, label="lower bound")
    if rate is not None:
        positive = np.array([at for at in x if isinstance(at, float) and at > 0])
        worst.plot(positive, rate(positive), "--", label=f"fit: {rate}")
        worst.set(yscale="log", xscale="log" if rate.kind == "power" else "linear")
    worst.set_xlabel(label, parse_math=False)
    worst.legend()
    if len({each.names for each in designs}) == 1:
        curves = steps.plot(x, [each.parameters for each in designs], ".-")
        names, along = list(designs[0].names), label
    else:
        shown = np.unique(np.linspace(0, len(designs) - 1, MOST_CURVES).round().astype(int))
        curves = [steps.plot(designs[k].parameters, ".-", linewidth=0.8)[0] for k in shown]
        names, along = [f"{label} = {values[k]}" for k in shown], "parameter, in the order of declaration"
    steps.set_xlabel(along, parse_math=False)
    steps.set_ylabel("coefficient")
    if len(curves) <= MOST_NAMES:
        for text in steps.legend(curves, names).get_texts():
            text.set_parse_math(False)
    save_figure(figure, path)
