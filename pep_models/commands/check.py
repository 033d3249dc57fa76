"""`bnbpep check`: verify a proof file in exact arithmetic."""

import argparse
import math
import sys
import time
from collections.abc import Callable
from fractions import Fraction

from bnbqcqp.command_line import print_json
from bnbqcqp.options import Options

PROGRESS_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "proof", metavar="PROOF.json", help="a file from `bnbpep design --proof` or `--optimality-proof`"
    )
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--text", action="store_true", help="print the whole proof, not only the theorem")
    output.add_argument("--latex", action="store_true", help="print the whole proof as LaTeX")
    output.add_argument("--json", action="store_true", help="print the answer as one JSON object")
    parser.add_argument("--threads", type=int, metavar="N", help="how many cores to use (default: all)")


def run(arguments: argparse.Namespace) -> int:
    from pep_models.proofs import ProofRejected, load
    from pep_models.proofs.notation import exactly

    cores = Options.from_keywords(**({} if arguments.threads is None else {"threads": arguments.threads}))
    try:
        proof = load(arguments.proof, processes=cores.workers, on_progress=_progress())
    except ProofRejected as reason:
        print(f"bnbpep: {arguments.proof}: the proof is rejected: {reason}", file=sys.stderr)
        if arguments.json:
            nothing = dict.fromkeys(["bound", "lower_bound", "theorem"])
            print_json({"valid": False, **nothing, "message": str(reason)})
        return 1
    lower = proof.lower_bound
    if arguments.json:
        bounds = {"bound": exactly(proof.bound), "lower_bound": None if lower is None else _below(lower)}
        print_json({"valid": True, **bounds, "theorem": proof.theorem(), "message": ""})
    elif arguments.latex:
        print(proof.latex(), end="")
    else:
        count = proof.document.get("leaves")
        leaves = "" if lower is None else f" and {count:,} {'leaf' if count == 1 else 'leaves'}"
        print(proof.text() if arguments.text else proof.theorem())
        print(f"The proof is valid: {len(proof.support)} multipliers{leaves}, checked in exact arithmetic.")
    return 0


def _progress() -> Callable[[int, int], None]:
    due = time.monotonic() + PROGRESS_SECONDS

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + PROGRESS_SECONDS
            print(f"{done:,} of {total:,} leaves checked", file=sys.stderr, flush=True)

    return show


def _below(value: Fraction) -> float:
    """A float whose printed decimal is at most the value."""
    if value < -sys.float_info.max:
        return -math.inf
    nearest = float(min(value, Fraction(sys.float_info.max)))
    return nearest if Fraction(repr(nearest)) <= value else math.nextafter(nearest, -math.inf)
