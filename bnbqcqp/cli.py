"""The `bnbqcqp` command. Nothing heavy is imported before the arguments are known to be good."""

import argparse
import math
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from bnbqcqp.command_line import (
    Parser,
    add_solver_flags,
    check_outputs,
    deliver,
    print_json,
    run_command,
    show,
    solver_keywords,
)
from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock, OutOfTime
from bnbqcqp.support.errors import InputError

if TYPE_CHECKING:
    from bnbqcqp.conflict import Conflict
    from bnbqcqp.problem import Problem
    from bnbqcqp.result import Result

PROGRAM = "bnbqcqp"
READABLE = "a .lp, .mps, .qplib or .nl file, also gzipped"
PRICE_KEYS = ("duals", "reduced_costs", "why_no_duals")


def main(words: Sequence[str] | None = None) -> int:
    listed = list(sys.argv[1:] if words is None else words)
    if listed[1:2] == ["-AMPL"]:
        return run_command(PROGRAM, lambda: _serve_ampl(listed[0], listed[2:]))
    if listed in (["-v"], ["--version"]):
        print(PROGRAM, _version())
        return 0
    arguments = _parser().parse_args(listed)
    return run_command(PROGRAM, lambda: arguments.run(arguments))


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version(PROGRAM)
    except metadata.PackageNotFoundError:
        return "0.0.0 (not installed)"


def _parser() -> Parser:
    parser = Parser(
        prog=PROGRAM,
        description="Solve nonconvex quadratically constrained programs to global optimality.",
        epilog="bnbqcqp -v prints the version. Pyomo and AMPL call: bnbqcqp STUB -AMPL [option=value ...]",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    solve = commands.add_parser("solve", help="solve the problem in a file")
    solve.add_argument("file", metavar="FILE", help=READABLE)
    solve.add_argument("--start", metavar="FILE", help="start from a solution file, or saved --json output")
    solve.add_argument("--solution", metavar="FILE", help="write the best point to this file")
    solve.add_argument(
        "--conflict", action="store_true", help="if it is infeasible, name the rows and bounds at fault"
    )
    solve.add_argument(
        "--duals", action="store_true", help="show the prices of the rows and bounds at the point"
    )
    solve.add_argument(
        "--solutions",
        type=int,
        default=1,
        metavar="K",
        help="find the K best points that differ in their integers",
    )
    solve.add_argument("--cross-check", choices=["gurobi"], help="solve there too, and compare the answers")
    add_solver_flags(solve)
    solve.set_defaults(run=_solve)
    convert = commands.add_parser("convert", help="write a problem in another format")
    convert.add_argument("source", metavar="IN", help=READABLE)
    convert.add_argument("target", metavar="OUT", help="a .lp, .mps or .qplib file; add .gz to compress it")
    convert.set_defaults(run=_convert)
    return parser


def _solve(arguments: argparse.Namespace) -> int:
    keywords = solver_keywords(arguments)
    checkpoint = Options.from_keywords(**keywords).checkpoint
    check_outputs({"--solution": arguments.solution, "--checkpoint": checkpoint}, arguments.file)
    from bnbqcqp.engine import out_of_time, start_clock
    from bnbqcqp.formats import read_solution, read_within, write_solution

    clock = start_clock(**keywords)
    try:
        problem = read_within(arguments.file, clock)
    except OutOfTime:
        _show(out_of_time(clock), {}, arguments)
        return 0
    start = None if arguments.start is None else read_solution(arguments.start, problem, partial=True)
    if arguments.cross_check:
        from bnbqcqp.interop.comparison import require_cross_check

        require_cross_check(problem)
    result, interrupted = _solve_until_interrupted(
        problem, clock=clock, start=start, solutions=arguments.solutions, **keywords
    )
    reports: dict[str, Any] = {}

    def save() -> None:
        if arguments.solution is not None and result.x is None:
            _warn(f"there is no point, so {arguments.solution} is not written")
        elif arguments.solution is not None:
            write_solution(result, arguments.solution)

    def examine_and_show() -> None:
        nonlocal interrupted
        try:
            if arguments.conflict and not interrupted:
                reports["conflict"], interrupted = _conflict(problem, result, keywords)
            if arguments.cross_check and not interrupted:
                from bnbqcqp.interop import cross_check

                check = reports["cross_check"] = cross_check(problem, result, **keywords)
                interrupted = check.status == "interrupted"
        finally:
            _show(result, reports, arguments)

    deliver(save, examine_and_show)
    return 130 if interrupted else 0


def _solve_until_interrupted(problem: "Problem", **keywords: Any) -> tuple["Result", bool]:
    """The result, and whether a signal cut it short."""
    from bnbqcqp.engine import solve
    from bnbqcqp.result import Interrupted

    try:
        return solve(problem, **keywords), False
    except Interrupted as interruption:
        return interruption.result, True


def _conflict(
    problem: "Problem", result: "Result", keywords: dict[str, Any]
) -> tuple["Conflict | None", bool]:
    """The conflict, found in the time that the solve has left, and whether a signal cut the search short."""
    from bnbqcqp.conflict import find_conflict
    from bnbqcqp.result import Interrupted

    if result.status != "infeasible":
        cause = "is feasible" if result.x is not None else f"is not proved infeasible ({result.status})"
        _warn(f"there is no conflict to show, as the problem {cause}")
        return None, False
    left = max(0.0, keywords.get("time_limit", math.inf) - result.seconds)
    try:
        return find_conflict(problem, Clock(left), **keywords), False
    except Interrupted as interruption:
        return interruption.result, True
    except InputError as error:
        _warn(str(error))
        return None, False


def _warn(text: str) -> None:
    print(f"{PROGRAM}: {text}", file=sys.stderr)


def _show(result: "Result", reports: dict[str, Any], arguments: argparse.Namespace) -> None:
    """Each report is a dataclass or None, by its key in JSON."""
    if arguments.json:
        prices = {key: getattr(result, key) for key in PRICE_KEYS if arguments.duals}
        print_json(result.as_dict() | prices | {key: item and asdict(item) for key, item in reports.items()})
    else:
        parts = [result, *(_price_lines(result) if arguments.duals else ()), *filter(None, reports.values())]
        show("\n".join(map(str, parts)))


def _price_lines(result: "Result") -> Iterator[str]:
    from bnbqcqp.result import number_text

    if result.duals is None or result.reduced_costs is None:
        yield f"there are no duals: {result.why_no_duals}"
        return
    yield "local prices, where they are not 0:"
    for kind, prices in (("row  ", result.duals), ("bound", result.reduced_costs)):
        yield from (f"  {kind}  {name} = {number_text(price)}" for name, price in prices.items() if price)


def _convert(arguments: argparse.Namespace) -> int:
    check_outputs({"OUT": arguments.target}, arguments.source)
    from bnbqcqp.formats import read, write

    write(read(arguments.source), arguments.target)
    return 0


def _serve_ampl(stub: str, words: Sequence[str]) -> int:
    from bnbqcqp.engine import out_of_time, start_clock
    from bnbqcqp.formats.nl_reader import read_nl, read_nl_header
    from bnbqcqp.interop import ampl

    # The protocol has AMPL pass its `option bnbqcqp_options` through the environment.
    keywords, request = ampl.parse_options(words, os.environ.get(f"{PROGRAM}_options", ""))
    keywords.setdefault("verbose", True)
    Options.from_keywords(**keywords)
    source, target = ampl.stub_paths(stub)
    check_outputs({"the .sol file": str(target)})
    clock = start_clock(**keywords)
    try:
        nl = read_nl(source, clock)
    except OutOfTime:
        ampl.write_sol(target, read_nl_header(source), out_of_time(clock), request)
        return 0
    start = ampl.starting_point(nl, source, request)
    result, interrupted = _solve_until_interrupted(nl.problem, clock=clock, start=start, **keywords)
    ampl.write_sol(target, nl.header, result, request)
    return 130 if interrupted else 0
