"""Run bnbqcqp, SCIP, Gurobi and COPT on an index of QCQPs with known answers, under the same limits.

The index is a CSV file with the columns path (relative to it), set, sense (min or max), status (optimal,
infeasible, unbounded, or anything else for a best known value) and objective.
Exits with 1 if an answer of bnbqcqp contradicts the index.
"""

import argparse
import csv
import json
import math
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from general_solvers import PEERS, Run, run

from bnbqcqp.options import PARTS
from bnbqcqp.support.files import write_atomically

FORMAT_VERSION = 1
# The shift of the geometric mean, and the least time that a ratio tells apart, in seconds.
SHIFT, LEAST_SECONDS = 1.0, 0.01
# A bound may pass the known value by this share of it, and a point by ten times that: both are inexact.
SLACK = 2e-5
NEAR = 0.01
ABLATED = (
    "presolve", "shor", "convex", "rlt", "eigenvector-cuts", "triangle-cuts", "integer-cuts", "propagation",
    "reduced-costs", "lp-tightening", "sdp-tightening", "pseudocosts", "heuristics",
)  # fmt: skip

Instance = dict[str, str]


class Outcome(NamedTuple):
    status: str  # solved, open, refused or WRONG
    seconds: float  # the limit, unless solved
    has_point: bool
    near: bool  # has a point within 1% of the known value


class Store:
    """Finished runs by solver, file and time limit. The file is written again after each run."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._runs = path, {}
        if path is not None and path.exists():
            content = json.loads(path.read_text())
            if content.get("version") != FORMAT_VERSION:
                raise SystemExit(f"{path} is not a store of version {FORMAT_VERSION}")
            self._runs = content["runs"]

    def fetch(self, solver: str, folder: Path, name: str, limit: float, again: bool) -> Run:
        key = f"{solver} {limit:g} {name}"
        if again or key not in self._runs:
            self._runs[key] = run(solver, folder / name, limit)._asdict()
            if self._path is not None:
                content = {"version": FORMAT_VERSION, "runs": self._runs}
                write_atomically(self._path, json.dumps(content, indent=1).encode())
        return Run(**self._runs[key])


def is_wrong(instance: Instance, answer: Run) -> bool:
    if instance["status"] in ("infeasible", "unbounded"):
        return answer.status not in (instance["status"], "open", "refused")
    sign, known = 1 if instance["sense"] == "min" else -1, float(instance["objective"])
    slack = SLACK * max(1, abs(known))
    cuts_off = answer.bound is not None and sign * (answer.bound - known) > slack
    beats = answer.objective is not None and sign * (known - answer.objective) > 10 * slack
    return (
        answer.status in ("infeasible", "unbounded")
        or cuts_off
        or (beats and instance["status"] == "optimal")
    )


def judge(instance: Instance, answer: Run, limit: float) -> Outcome:
    if is_wrong(instance, answer):
        return Outcome("WRONG", limit, False, False)
    has_point, near = answer.objective is not None, False
    if has_point and instance["objective"]:
        sign, known = 1 if instance["sense"] == "min" else -1, float(instance["objective"])
        near = sign * (answer.objective - known) <= NEAR * abs(known) + 1e-6
    if answer.status in ("open", "refused"):
        return Outcome(answer.status, limit, has_point, near)
    return Outcome("solved", min(answer.seconds, limit), has_point, near)


def shifted_mean(seconds: list[float]) -> float:
    return math.exp(sum(math.log(value + SHIFT) for value in seconds) / len(seconds)) - SHIFT


def print_table(instances: list[Instance], outcomes: dict[str, list[Outcome]]) -> None:
    print("\n| set | solver | solved | wrong | refused | any point | point within 1% | shifted mean (s) |")
    print("|---|---|---|---|---|---|---|---|")
    for name in dict.fromkeys(instance["set"] for instance in instances):
        for solver, every in outcomes.items():
            rows = [row for row, instance in zip(every, instances, strict=True) if instance["set"] == name]
            solved, wrong, refused = (
                sum(r.status == v for r in rows) for v in ("solved", "WRONG", "refused")
            )
            near, mean = sum(row.near for row in rows), shifted_mean([row.seconds for row in rows])
            counts = f"{wrong} | {refused} | {sum(row.has_point for row in rows)} | {near}"
            print(f"| {name} | {solver} | {solved} of {len(rows)} | {counts} | {mean:.3f} |")


def print_ratios(outcomes: dict[str, list[Outcome]]) -> None:
    """For each peer, on the instances that it takes: the counts, and our time over its where both solve."""
    for peer in (solver for solver in outcomes if solver in PEERS and "bnbqcqp" in outcomes):
        both = zip(outcomes["bnbqcqp"], outcomes[peer], strict=True)
        pairs = [(ours, its) for ours, its in both if its.status != "refused"]
        ours_solved, its_solved = (sum(pair[side].status == "solved" for pair in pairs) for side in (0, 1))
        ratios = [
            max(ours.seconds, LEAST_SECONDS) / max(its.seconds, LEAST_SECONDS)
            for ours, its in pairs
            if ours.status == its.status == "solved"
        ]
        ratio = statistics.geometric_mean(ratios) if ratios else math.nan
        print(f"\n{ours_solved} to {peer}'s {its_solved} of {len(pairs)}, in {ratio:.2f} times its time")


def print_wins(instances: list[Instance], outcomes: dict[str, list[Outcome]]) -> None:
    """The instances that one of bnbqcqp and a peer closes, and the other does not."""
    closed = {
        solver: {
            Path(k["path"]).stem for k, row in zip(instances, rows, strict=True) if row.status == "solved"
        }
        for solver, rows in outcomes.items()
    }
    for peer in (solver for solver in closed if solver in PEERS and "bnbqcqp" in closed):
        for winner, loser in (("bnbqcqp", peer), (peer, "bnbqcqp")):
            names = ", ".join(sorted(closed[winner] - closed[loser])) or "none"
            print(f"\nClosed by {winner} and not by {loser}: {names}")


def draw_profile(outcomes: dict[str, list[Outcome]], path: Path) -> None:
    """For each factor, the share of instances that a solver closes within that factor of the fastest.

    An instance that one of the solvers refuses is left out for all.
    """
    from matplotlib.figure import Figure

    taken = [
        rows for rows in zip(*outcomes.values(), strict=True) if all(r.status != "refused" for r in rows)
    ]
    times = {
        solver: [max(row.seconds, LEAST_SECONDS) if row.status == "solved" else math.inf for row in rows]
        for solver, rows in zip(outcomes, zip(*taken, strict=True), strict=True)
    }
    fastest = [min(column) for column in zip(*times.values(), strict=True)]
    ratios = {
        solver: sorted(own / best for own, best in zip(seconds, fastest, strict=True) if own < math.inf)
        for solver, seconds in times.items()
    }
    end = 1.2 * max((ratio for own in ratios.values() for ratio in own), default=2.0)
    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    axes = figure.subplots()
    for solver, own in ratios.items():
        shares = [count / len(fastest) for count in (*range(len(own) + 1), len(own))]
        axes.step([1.0, *own, end], shares, where="post", label=solver)
    axes.set(xscale="log", xlim=(1, end), ylim=(0, 1), xlabel="time / fastest time", ylabel="share solved")
    axes.legend(loc="lower right")
    figure.savefig(path)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("sets", nargs="*", help="sets of the index (default: all)")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance")
    parser.add_argument("--solvers", nargs="+", choices=("bnbqcqp", *PEERS), default=("bnbqcqp", *PEERS))
    parser.add_argument("--disable", nargs="+", choices=PARTS, default=(), help="also run without each part")
    parser.add_argument("--ablation", action="store_true", help="--disable for every part of a general solve")
    parser.add_argument("--store", type=Path, help="a JSON file that keeps finished runs for reuse")
    parser.add_argument("--rerun", action="store_true", help="reuse only the peers' stored runs")
    parser.add_argument("--profile", type=Path, help="draw the performance profile into this image")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    with arguments.index.open(newline="") as file:
        instances = [
            row for row in csv.DictReader(file) if not arguments.sets or row["set"] in arguments.sets
        ]
    instances, folder, limit = (
        instances[:: max(arguments.every, 1)],
        arguments.index.parent,
        arguments.time_limit,
    )
    if not instances:
        raise SystemExit(f"{arguments.index} lists no instance of these sets")
    parts = ABLATED if arguments.ablation else arguments.disable
    outcomes: dict[str, list[Outcome]] = {
        name: [] for name in (*arguments.solvers, *(f"bnbqcqp-{p}" for p in parts))
    }
    store = Store(arguments.store)
    # The first solve of a process also loads the compiled kernels.
    run("bnbqcqp", folder / instances[0]["path"], min(limit, 2.0))
    for instance in instances:
        for solver, rows in outcomes.items():
            answer = store.fetch(
                solver, folder, instance["path"], limit, arguments.rerun and solver not in PEERS
            )
            rows.append(judge(instance, answer, limit))
            print(
                f"{rows[-1].status:7} {solver:24} {instance['path']:44} {answer.seconds:6.2f} s",
                file=sys.stderr,
            )
    print_table(instances, outcomes)
    print_ratios(outcomes)
    print_wins(instances, {solver: outcomes[solver] for solver in arguments.solvers})
    if arguments.profile:
        draw_profile({solver: outcomes[solver] for solver in arguments.solvers}, arguments.profile)
    ours = [row for solver, rows in outcomes.items() if solver not in PEERS for row in rows]
    return int(any(row.status == "WRONG" for row in ours))


if __name__ == "__main__":
    sys.exit(main())
