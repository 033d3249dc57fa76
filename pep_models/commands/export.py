"""Write a set-up's QCQP, in Cholesky form, for another solver."""

import argparse
import math
import sys

from bnbqcqp.command_line import check_outputs
from pep_models.commands.setup_flags import add_setup_flags, setup_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_setup_flags(parser)
    parser.add_argument("target", metavar="OUT", help="a .lp, .mps or .qplib file; add .gz to compress it")
    parser.add_argument(
        "--bound",
        type=float,
        default=math.inf,
        metavar="M",
        help="bound the multipliers and the slack by M, which helps most solvers but may cut off the optimum",
    )


def run(arguments: argparse.Namespace) -> int:
    check_outputs({"OUT": arguments.target})
    from bnbqcqp.formats import write

    problem, assumptions = setup_of(arguments).export(arguments.bound, arguments.assume_structure)
    write(problem, arguments.target)
    print(
        f"Wrote {problem.size} variables and {problem.rows.count} rows to {arguments.target}", file=sys.stderr
    )
    for sentence in assumptions:
        print(f"It assumes that {sentence}", file=sys.stderr)
    return 0
