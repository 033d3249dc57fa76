"""The arguments that choose a set-up, for `design` and `export`."""

import argparse
import math
import re
from typing import TYPE_CHECKING

from bnbqcqp.support.errors import InputError

if TYPE_CHECKING:
    from pep_models.setups import Setup

# The keys of `pep_models.setups.SETUPS`, which takes too long to import for `--help`.
NAMES = ("gradient-descent", "strongly-convex", "nonconvex", "weakly-convex")


def _horizons(text: str) -> tuple[int, ...]:
    """One number, or the two ends of a range."""
    if not (match := re.fullmatch(r"\s*(-?\d+)\s*(?:-\s*(\d+)\s*)?", text)):
        raise argparse.ArgumentTypeError(f"expected a number of steps, or a range such as 1-20, not {text!r}")
    return tuple(int(end) for end in match.groups() if end)


def add_setup_flags(parser: argparse.ArgumentParser, ranges: bool = False) -> None:
    parser.add_argument("setup", metavar="SETUP", choices=NAMES, help=", ".join(NAMES))
    steps = "the number of steps" + ranges * ", or a range such as 1-20"
    kind = _horizons if ranges else int
    parser.add_argument("-N", type=kind, required=True, metavar="STEPS", help=steps)
    box = parser.add_mutually_exclusive_group()
    box.add_argument(
        "--box",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="bounds on each parameter; generous unless given",
    )
    box.add_argument(
        "--no-box",
        dest="box",
        action="store_const",
        const=(-math.inf, math.inf),
        help="consider all real parameters, with the bound over all methods",
    )
    parser.add_argument(
        "-L", "--L", type=float, help="the smoothness, or the bound on subgradients (default 1)"
    )
    parser.add_argument("-R", "--R", type=float, help="the initial radius (default 1; 0.1 for weakly-convex)")
    parser.add_argument("--mu", type=float, help="the strong convexity, for strongly-convex (default 0.1)")
    parser.add_argument(
        "--assume-structure",
        action="store_true",
        help="consider only methods whose proofs resemble the local solution's; each restriction is reported",
    )


def setup_of(arguments: argparse.Namespace) -> "Setup":
    from pep_models.setups import SETUPS

    if arguments.mu is not None and arguments.setup != "strongly-convex":
        raise InputError(f"--mu belongs to strongly-convex, not to {arguments.setup}")
    constants = {name: value for name in ("L", "R", "mu") if (value := getattr(arguments, name)) is not None}
    first = arguments.N if isinstance(arguments.N, int) else arguments.N[0]
    return SETUPS[arguments.setup](first, arguments.box and tuple(arguments.box), **constants)
