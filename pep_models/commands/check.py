"""`bnbpep check`: verify a proof file in exact arithmetic."""

import argparse
import sys

from bnbqcqp.command_line import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("proof", metavar="PROOF.json", help="a file from `bnbpep design --proof`")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--text", action="store_true", help="print the whole proof, not only the theorem")
    output.add_argument("--latex", action="store_true", help="print the whole proof as LaTeX")
    output.add_argument("--json", action="store_true", help="print the answer as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from pep_models.proofs import ProofRejected, load
    from pep_models.proofs.notation import exactly

    try:
        proof = load(arguments.proof)
    except ProofRejected as reason:
        print(f"bnbpep: {arguments.proof}: the proof is rejected: {reason}", file=sys.stderr)
        if arguments.json:
            print_json({"valid": False, "bound": None, "theorem": None, "message": str(reason)})
        return 1
    if arguments.json:
        print_json({"valid": True, "bound": exactly(proof.bound), "theorem": proof.theorem(), "message": ""})
    elif arguments.latex:
        print(proof.latex(), end="")
    else:
        print(proof.text() if arguments.text else proof.theorem())
        print(f"The proof is valid: {len(proof.support)} multipliers, checked in exact arithmetic.")
    return 0
