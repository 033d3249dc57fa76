"""Find the worst case of K iterations of a first-order method on a parametric QP."""

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bnbqcqp.command_line import add_solver_flags, check_outputs, deliver, print_json, show, solver_keywords
from bnbqcqp.options import Options

if TYPE_CHECKING:
    from pep_models.verification import Case, WorstCase

COMPARISONS = {"sample_maximum": "sample maximum", "sdp_bound": "SDP bound", "pep_bound": "PEP bound"}
VERDICTS = {True: "yes", False: "no", None: "not known"}
INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.json", help="the algorithm, its data and the two sets")
    parser.add_argument(
        "--tolerance", type=float, help="stop as soon as it is known whether the worst case is at most this"
    )
    parser.add_argument("--sweep", action="store_true", help="solve for every K from 1; limits hold for each")
    parser.add_argument("--plot", metavar="OUT.png", help="sweep, and draw the result (.png, .svg or .pdf)")
    parser.add_argument(
        "--compare", action="store_true", help="add the sample maximum, the SDP bound and the PEP bound"
    )
    add_solver_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from bnbqcqp.result import Interrupted
    from pep_models.verification import plot, read_case, sweep, verify

    case, options = read_case(arguments.case), solver_keywords(arguments)
    tolerance = options.get("target") if arguments.tolerance is None else arguments.tolerance
    sweeps = arguments.sweep or arguments.plot is not None
    if arguments.plot is not None:
        plot.new_figure(arguments.plot)
    checkpoint = Options(checkpoint=arguments.checkpoint).checkpoint
    check_outputs({"--plot": arguments.plot, "--checkpoint": checkpoint}, arguments.case)
    results: list[WorstCase] = []
    answers: list[dict[str, Any]] = []
    exit_status = 0
    try:
        for result in (
            sweep(case, arguments.tolerance, **options)
            if sweeps
            else [verify(case, arguments.tolerance, **options)]
        ):
            results.append(result)
            answers.append(asdict(result))
            if arguments.compare:
                answers[-1] |= _comparisons(case.stopped_after(result.iterations), options)
    except KeyboardInterrupt as interruption:
        exit_status = INTERRUPTED
        if isinstance(interruption, Interrupted):
            results.append(interruption.result)
            answers.append(asdict(interruption.result))
        if not answers:
            raise

    def report() -> None:
        if arguments.json:
            print_json(answers[-1] | ({"sweep": answers} if sweeps else {}))
        else:
            show((_table(answers, tolerance) + "\n\n" if sweeps else "") + _summary(answers[-1], tolerance))

    def draw() -> None:
        if arguments.plot is not None:
            others = {label: [answer.get(key) for answer in answers] for key, label in COMPARISONS.items()}
            plot.plot_sweep(results, arguments.plot, tolerance, others)

    deliver(report, draw)
    return exit_status


def _comparisons(case: "Case", options: dict[str, Any]) -> dict[str, float | None]:
    from pep_models.verification import pep_bound, sample_maximum, sdp_bound

    seed = options.get("seed", 0)
    return {
        "sample_maximum": sample_maximum(case, seed=seed),
        "sdp_bound": sdp_bound(case, options.get("time_limit", float("inf"))),
        "pep_bound": pep_bound(case, seed=seed),
    }


def _figures(answer: dict[str, Any], tolerance: float | None) -> dict[str, str]:
    figures = {
        "iterations": str(answer["iterations"]),
        "status": answer["status"],
        "worst found": f"{answer['value']:.7g}",
        "upper bound": f"{answer['upper_bound']:.7g}",
    }
    if tolerance is not None:
        figures[f"at most {tolerance:g}"] = VERDICTS[answer["verified"]]
    for key, label in COMPARISONS.items():
        if answer.get(key) is not None:
            figures[label] = f"{answer[key]:.7g}"
    return figures


def _table(answers: list[dict[str, Any]], tolerance: float | None) -> str:
    rows = [_figures(answer, tolerance) for answer in answers]
    lines = [list(rows[0]), *([row.get(label, "") for label in rows[0]] for row in rows)]
    return "\n".join("  ".join(f"{cell:>14}" for cell in line) for line in lines)


def _summary(answer: dict[str, Any], tolerance: float | None) -> str:
    lines = list(_figures(answer, tolerance).items())
    lines += [(key, " ".join(f"{entry:.10g}" for entry in answer[key])) for key in ("parameters", "start")]
    lines += [("nodes", str(answer["nodes"])), ("seconds", f"{answer['seconds']:.2f}")]
    lines += [("assumes", sentence) for sentence in answer["assumptions"]]
    lines += [("message", answer["message"])] * bool(answer["message"])
    return "\n".join(f"{label:<15} {text}" for label, text in lines)
