"""The `bnbpep design gradient-descent` command, as resume.py and cluster.py run it."""

import argparse
import json
import subprocess
from typing import Any

Answer = dict[str, Any]


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("-N", type=int, default=5, help="the number of steps")
    arguments.add_argument("--rel-gap", type=float, default=0.01)
    return arguments


def command(arguments: argparse.Namespace, *flags: object) -> list[str]:
    problem = ["gradient-descent", "-N", arguments.N, "--box", 0, 8, "--rel-gap", arguments.rel_gap]
    return [str(word) for word in ["bnbpep", "design", *problem, "--json", *flags]]


def run(words: list[str]) -> Answer:
    return json.loads(subprocess.run([*words, "--no-verbose"], stdout=subprocess.PIPE, check=True).stdout)


def show(label: str, answer: Answer) -> None:
    print(
        f"{label:<24}{answer['status']:<9} value {answer['value']:.9g}  bound {answer['lower_bound']:.9g}  "
        f"{answer['nodes']} nodes  {answer['seconds']:.2f} s"
    )


def same_certificate(first: Answer, second: Answer, gap: float) -> bool:
    """Both prove the same value to the gap. The trees may differ, and so the last digits of the bounds."""
    value = first["value"]
    return (
        first["assumptions"] == second["assumptions"]
        and abs(second["value"] - value) <= 1e-6 * value
        and all(answer["status"] == "optimal" and answer["gap"] <= gap for answer in (first, second))
    )


def report_checks(checks: dict[str, bool]) -> int:
    for claim, holds in checks.items():
        print(f"{'ok' if holds else 'FAILED':<8}{claim}")
    return 0 if all(checks.values()) else 1
