"""Find the worst case of K iterations of a first-order method on a parametric QP."""

import argparse
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bnbqcqp.command_line import add_solver_flags, print_json, solver_keywords
from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError

if TYPE_CHECKING:
    from pep_models.verification import Case, LeastIterations, WorstCase

COMPARISONS = {"sample_maximum": "sample maximum", "sdp_bound": "SDP bound", "pep_bound": "PEP bound"}
ANSWERS = {True: "yes", False: "no", None: "not known"}
INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.json", help="the algorithm, its data and the two sets")
    parser.add_argument(
        "--tolerance", type=float, help="stop as soon as it is known whether the worst case is at most this"
    )
    parser.add_argument("--sweep", action="store_true", help="solve for every K from 1; limits hold for each")
    parser.add_argument(
        "--least",
        action="store_true",
        help="find the least K that meets the tolerance; the time limit is for all K together",
    )
    parser.add_argument("--plot", metavar="OUT.png", help="sweep, and draw the result (.png, .svg or .pdf)")
    parser.add_argument(
        "--compare", action="store_true", help="add the sample maximum, the SDP bound and the PEP bound"
    )
    add_solver_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from bnbqcqp.result import Interrupted
    from pep_models.verification import LeastIterations, plot, read_case, sweep, verify
    from pep_models.verification.worst_case import towards_least

    options = solver_keywords(arguments)
    settings = Options.from_keywords(**options)
    clock = Clock(settings.time_limit, settings.verbose)
    case = read_case(arguments.case)
    tolerance = options.get("target") if arguments.tolerance is None else arguments.tolerance
    if arguments.least and tolerance is None:
        raise InputError("--least needs --tolerance")
    sweeps = arguments.sweep or arguments.least or arguments.plot is not None
    if arguments.plot is not None:
        plot.new_figure(arguments.plot)
    results: list[WorstCase] = []
    answers: list[dict[str, Any]] = []

    def report(result: "WorstCase", compare: bool) -> None:
        results.append(result)
        answers.append(asdict(result))
        if compare:
            answers[-1] |= _comparisons(case.stopped_after(result.iterations), settings)
        if sweeps and not arguments.json:
            print(_last_row(answers, tolerance), flush=True)

    exit_status = 0
    try:
        if arguments.least:
            found: Iterable[WorstCase] = towards_least(case, arguments.tolerance, clock=clock, **options)
        elif sweeps:
            found = sweep(case, arguments.tolerance, clock=clock, **options)
        else:
            found = [verify(case, arguments.tolerance, clock=clock, **options)]
        for result in found:
            report(result, arguments.compare)
    except KeyboardInterrupt as interruption:
        exit_status = INTERRUPTED
        if isinstance(interruption, Interrupted):
            report(interruption.result, compare=False)
        if not answers:
            raise
    least = LeastIterations.of(results) if arguments.least else None
    if least is not None:
        latest = {answer["iterations"]: answer for answer in answers}
        results, answers = least.sweep, [latest[result.iterations] for result in least.sweep]
    if arguments.json:
        extras: dict[str, Any] = {"sweep": answers} if sweeps else {}
        if least is not None:
            extras["least"] = {key: value for key, value in asdict(least).items() if key != "sweep"}
        print_json(answers[-1] | extras)
    else:
        print("\n" * sweeps + (_summary(answers[-1], tolerance) if least is None else _least_summary(least)))
    if arguments.plot is not None:
        others = {label: [answer.get(key) for answer in answers] for key, label in COMPARISONS.items()}
        plot.plot_sweep(results, arguments.plot, tolerance, others)
    return exit_status


def _comparisons(case: "Case", options: Options) -> dict[str, float | None]:
    from pep_models.verification import pep_bound, sample_maximum, sdp_bound

    seed, time_limit = options.seed, options.time_limit
    return {
        "sample_maximum": sample_maximum(case, seed=seed),
        "sdp_bound": sdp_bound(case, time_limit),
        "pep_bound": pep_bound(case, seed=seed, time_limit=time_limit, conic_solver=options.conic_solver),
    }


def _figures(answer: dict[str, Any], tolerance: float | None) -> dict[str, str]:
    figures = {
        "iterations": str(answer["iterations"]),
        "status": answer["status"],
        "worst found": f"{answer['value']:.7g}",
        "upper bound": f"{answer['upper_bound']:.7g}",
    }
    if tolerance is not None:
        figures[f"at most {tolerance:g}"] = ANSWERS[answer["verified"]]
    for key, label in COMPARISONS.items():
        if answer.get(key) is not None:
            figures[label] = f"{answer[key]:.7g}"
    return figures


def _last_row(answers: list[dict[str, Any]], tolerance: float | None) -> str:
    """The first row comes with the table's heading."""
    labels, row = list(_figures(answers[0], tolerance)), _figures(answers[-1], tolerance)
    lines = [labels] * (len(answers) == 1) + [[row.get(label, "") for label in labels]]
    return "\n".join("  ".join(f"{cell:>14}" for cell in line) for line in lines)


def _summary(answer: dict[str, Any], tolerance: float | None) -> str:
    lines = [*_figures(answer, tolerance).items(), *_inputs(answer)]
    lines += [("nodes", str(answer["nodes"])), ("seconds", f"{answer['seconds']:.2f}")]
    lines += [("assumes", sentence) for sentence in answer["assumptions"]]
    return _labelled(lines + [("message", answer["message"])] * bool(answer["message"]))


def _least_summary(least: "LeastIterations") -> str:
    found = (
        "none found"
        if least.iterations is None
        else f"{'' if least.is_least else 'at most '}{least.iterations}"
    )
    lines = [("least K", found)]
    if least.failure is not None:
        lines += [("fails at K", str(least.failure.iterations)), *_inputs(asdict(least.failure))]
    lines += [("assumes", sentence) for sentence in least.sweep[-1].assumptions]
    return _labelled([*lines, ("message", least.message)])


def _inputs(answer: dict[str, Any]) -> list[tuple[str, str]]:
    return [(key, " ".join(f"{entry:.10g}" for entry in answer[key])) for key in ("parameters", "start")]


def _labelled(lines: list[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<15} {text}" for label, text in lines)
