"""The bound beside the worst case found, for FISTA and for changing stepsizes on random Lassos of 20 by 30.

    python bench/verification_lasso.py [--match "fista, sparse"] [--seed 0] [--time-limit 60]

No search closes these gaps, so each case takes its whole time limit.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from pep_models.verification import Box, Case, Point, fista, ista, verify

ROWS, COLUMNS, WEIGHT, NOISE = 20, 30, 0.1, 0.05


def cases(seed: int, iterations: int) -> Iterator[tuple[str, Case]]:
    """The columns have length 1. `b` measures three entries of size 1, or is Gaussian, and has noise."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(ROWS, COLUMNS))
    A /= np.linalg.norm(A, axis=0)
    signs = random.choice([-1, 1], COLUMNS // 10)
    centers = {
        "sparse": A[:, random.choice(COLUMNS, len(signs), replace=False)] @ signs,
        "Gaussian": random.normal(size=ROWS),
    }
    step = 1 / np.linalg.norm(A, 2) ** 2
    methods = {
        "fista": fista(A, WEIGHT, step, iterations),
        "alternating": ista(A, WEIGHT, step * np.resize([1.9, 0.6], iterations)),
        "silver": ista(A, WEIGHT, "silver", iterations),
    }
    for name, method in methods.items():
        for kind, b in centers.items():
            yield f"{name}, {kind}", Case(method, Box(b - NOISE, b + NOISE), Point(np.zeros(COLUMNS)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--match", default="", help="only cases whose name holds this")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--iterations", type=int, default=30)
    parser.add_argument("--time-limit", type=float, default=60, help="for each case")
    parser.add_argument("--threads", type=int, default=2)
    given = parser.parse_args()
    chosen = [(name, case) for name, case in cases(given.seed, given.iterations) if given.match in name]
    if not chosen:
        parser.error(f"no case's name holds {given.match!r}")
    print("| case | worst found | bound | ratio | s |\n|---|---|---|---|---|")
    for name, case in chosen:
        worst = verify(case, time_limit=given.time_limit, threads=given.threads)
        figures = f"{worst.value:.3g} | {worst.upper_bound:.3g} | {worst.upper_bound / worst.value:.1f}"
        print(f"| {name} | {figures} | {worst.seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
