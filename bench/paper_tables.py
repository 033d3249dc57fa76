"""Tables 2, 3, 8, 9 and 11 to 17 of the BnB-PEP paper, beside our own figures.

    python bench/paper_tables.py --time-limit 60 --rel-gap 0.01

The paper is Das Gupta, Van Parys and Ryu, "Branch-and-bound performance estimation programming". Each of our
designs is marked: certified if the gap closed on the stated box, conditional if it closed only under
--assume-structure, and local otherwise. The output is Markdown.
"""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.result import gap_text
from pep_models.analysis.guarantee import evaluate, never
from pep_models.design import Design
from pep_models.design.structure import extreme_multipliers, slack_pivots, sparse_proof
from pep_models.design.task import Task
from pep_models.setups import SETUPS, Setup

HORIZONS = (1, 2, 3, 4, 5, 10, 25)
# The paper's figures, for each of HORIZONS. "best" is its own design; the other keys are known methods.
VALUES: dict[str, dict[str, Sequence[float]]] = {
    "strongly-convex": {
        "best": (0.1473, 0.0409, 0.0145, 0.005766, 0.002459, 4.89e-5, 5.42e-10),
        "gd": (0.2244, 0.0893, 0.0449, 0.0257, 0.0159, 2.58e-3, 5.89e-5),
        "item": (0.6695, 0.3770, 0.1933, 0.0945, 0.0451, 1.03e-3, 5.5e-7),
    },
    "gradient-descent": {
        "best": (0.125, 0.065946, 0.042893, 0.03117, 0.024071, 0.010622, 0.0034757),
        "constant": (0.125, 0.067355, 0.045364, 0.033976, 0.0270701, 0.0132692, 0.0051754),
        "gd": (0.1667, 0.1, 0.0714, 0.0555, 0.0454, 0.0238, 0.0098),
    },
    "nonconvex": {
        "best": (0.7875254, 0.4902031, 0.3558535, 0.2793046, 0.2298589, 0.1219308, 0.0506221),
        "gd": (0.8, 0.5, 0.363636, 0.285714, 0.235294, 0.125, 0.051948),
        "akz": (0.7875254, 0.4902920, 0.3559478, 0.2793919, 0.2299378, 0.1219809, 0.0506457),
    },
    "weakly-convex": {
        "best": (0.0398, 0.0396, 0.0394, 0.0392157, 0.039026, 0.038113, 0.035692),
        "davis-drusvyatskiy": (0.04717, 0.04837, 0.048415, 0.0480887, 0.0476315, 0.0451378, 0.0397182),
    },
}
STEPS = {
    "strongly-convex": (
        "1.3837",
        "1.5018; 0.0494 1.5018",
        "1.5308; 0.0889 1.7229; 0.0109 0.0889 1.5308",
        "1.5403; 0.1038 1.7926; 0.0229 0.1751 1.7926; 0.003 0.0229 0.1038 1.5403",
        "1.5439; 0.1097 1.8187; 0.0286 0.2132 1.8842; 0.0069 0.0514 0.2132 1.8187; "
        "0.0009 0.0069 0.0286 0.1097 1.5439",
    ),
    "gradient-descent": (
        "1.5",
        "1.414214 1.876768",
        "1.414215 2.414207 1.500001",
        "1.414214 1.601232 3.005144 1.5",
        "1.414214 2.0 1.414214 3.557647 1.5",
    ),
    "nonconvex": (
        "1.1547",
        "1.157583; 0.023142 1.146857",
        "1.15762; 0.023577 1.149576; 0.003462 0.021945 1.146719",
        "1.15762; 0.023584 1.149611; 0.003535 0.022356 1.149436; 0.000549 0.003276 0.021922 1.146717",
        "1.15762; 0.023586 1.149611; 0.003546 0.02236 1.149469; 0.00061 0.003334 0.022329 1.149433; "
        "0.000149 0.000527 0.003263 0.02192 1.146717",
    ),
    "weakly-convex": ("0.01", "0.0099664", "0.0099331", "0.0099", "0.00986714", "0.0097061", "0.0092553"),
}
MOMENTUM = (
    "0; 0.1547",
    "0 0.146858; 0.157583 0",
    "0 0.149583 0.146717; 0.157619 0 0",
    "0 0.149626 0.149426 0.146702; 0.15762 0 0 0",
    "0 0.149622 0.149464 0.149417 0.146707; 0.15762 0 0 0 0",
)
MULTIPLIER_SUMS = ((2.642, 3.594), (2.434, 3.114), (2.369, 2.925), (2.339, 2.823), (2.320, 2.757))
TABLES = {
    "strongly-convex": (2, 3),
    "gradient-descent": (11, 12),
    "nonconvex": (13, 14),
    "weakly-convex": (16, 17),
}
BOXES = {
    "strongly-convex": (0, 4),
    "gradient-descent": (0, 8),
    "nonconvex": (0, 3),
    "weakly-convex": (0, 0.5),
}


class Run(NamedTuple):
    setup: Setup
    design: Design
    mark: str


def solve(name: str, horizon: int, arguments: argparse.Namespace) -> Run:
    """The strongest claim that each attempt's time limit allows."""
    setup = SETUPS[name](horizon, BOXES[name])
    if len(setup.model().parameters) > arguments.most_parameters:
        setup = SETUPS[name](horizon)
        return Run(setup, setup.design(local=True, threads=arguments.threads), "local")
    options = {key: getattr(arguments, key) for key in ("time_limit", "rel_gap", "threads")}
    box = "[{:g}, {:g}]".format(*setup.bounds)
    free = setup.design(**options)
    if free.status == "optimal":
        return Run(setup, free, f"certified on {box}")
    restricted = setup.design(assume_structure=True, **options)
    if restricted.status == "optimal":
        return Run(setup, restricted, f"conditional on {box}; gap {gap_text(free.gap)} without")
    return Run(setup, free, f"local; gap {gap_text(restricted.gap)} with the structure assumed")


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (
            f"{cell:.7g}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in row
        )
        print("| " + " | ".join(cells) + " |", flush=True)


def text(steps: list[Any]) -> str:
    rows = steps if isinstance(steps[0], list) else [steps]
    return "; ".join(" ".join(f"{round(step, 7) + 0.0:.7g}" for step in row) for row in rows)


def values_table(name: str, runs: list[Run]) -> None:
    others = list(VALUES[name])[1:]
    header = ["N", "paper", "ours", "lower bound", "gap", "claim", "seconds"]
    header += [f"{method}, {source}" for method in others for source in ("paper", "ours")]
    rows = []
    for k, (setup, design, mark) in enumerate(runs):
        known = setup.compare()
        row = [setup.horizon, VALUES[name]["best"][k], design.value, design.lower_bound, gap_text(design.gap)]
        row += [mark, f"{design.seconds:.1f}"]
        rows.append(row + [cell for method in others for cell in (VALUES[name][method][k], known[method])])
    show(f"Table {TABLES[name][0]}: worst cases, {name}", header, rows)


def steps_table(name: str, runs: list[Run]) -> None:
    rows = [
        (setup.horizon, paper, text(setup.stepsizes(design.parameters)), mark)
        for (setup, design, mark), paper in zip(runs, STEPS[name], strict=False)
    ]
    title = f"Table {TABLES[name][1]}: stepsizes, {name} (optimal steps need not be unique)"
    show(title, ["N", "paper", "ours", "claim"], rows)


def structure_tables(runs: list[Run]) -> None:
    sums, supports = [], []
    for (setup, design, mark), (least, greatest) in zip(runs, MULTIPLIER_SUMS, strict=False):
        task = Task.of(setup.model())
        point = evaluate(task.dual, design.parameters, never)
        # The first multiplier belongs to the initial condition, and the paper's sums leave it out.
        extremes = (extreme_multipliers(task.dual, point, sign, never) for sign in (1, -1))
        low, high = (None if y is None else round(float(np.sum(y[1:])), 3) for y in extremes)
        sums.append((setup.horizon, least, low, greatest, high, mark))
        fewer, proof = sparse_proof(task, point, never)
        pairs = [label[label.index("(") :].replace("*", r"\*") for label in fewer.dual.names[1:]]
        rank = len(slack_pivots(fewer.dual, proof)[0])
        supports.append((setup.horizon, 3 * setup.horizon + 2, len(pairs), " ".join(pairs), 1, rank, mark))
    header = ["N", "least, paper", "least, ours", "greatest, paper", "greatest, ours", "claim"]
    show("Table 8: sums of the multipliers (ours prove the value to 1e-6)", header, sums)
    header = ["N", "inequalities, paper", "inequalities, ours", "support, ours", "rank, paper", "rank, ours"]
    show("Table 9: the structure of the proof", [*header, "claim"], supports)


def momentum_table(runs: list[Run]) -> None:
    rows = []
    for (setup, design, mark), paper in zip(runs, MOMENTUM, strict=False):
        form = setup.momentum_form(design.parameters)
        rows.append((setup.horizon, paper, form and text(list(form.values())), mark))
    show("Table 15: the momentum form, zeta; eta", ["N", "paper", "ours", "claim"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--setups", nargs="+", choices=list(VALUES), default=list(VALUES))
    parser.add_argument("--largest", type=int, default=25, help="the largest N")
    parser.add_argument("--most-parameters", type=int, default=15, help="beyond this, try no global stage")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each global attempt")
    parser.add_argument("--rel-gap", type=float, default=0.01)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    for name in arguments.setups:
        runs = [solve(name, horizon, arguments) for horizon in HORIZONS if horizon <= arguments.largest]
        values_table(name, runs)
        steps_table(name, runs)
        if name == "strongly-convex":
            structure_tables(runs)
        if name == "nonconvex":
            momentum_table(runs)


if __name__ == "__main__":
    main()
