"""The error of the estimate of the time left, read from the log of a design at each tenth of its proof."""

import argparse
import sys
from bisect import bisect_left
from operator import attrgetter
from unittest.mock import patch

from bnbqcqp.result import Progress
from bnbqcqp.runtime.log import Log
from pep_models import cli

FACTOR = 2.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `bnbpep design`.")
    parser.add_argument("setup")
    parser.add_argument("N")
    arguments, flags = parser.parse_known_args()
    seen: list[Progress] = []
    with patch.object(Log, "tick", lambda _, progress, depth: seen.append(progress)):
        cli.main(["design", arguments.setup, "-N", arguments.N, "--rel-gap", "0.01", "--verbose", *flags])
    if not seen:
        raise SystemExit("the design ended before its search began")
    ratios = [*report(seen, "nodes"), *report(seen, "seconds")]
    return int(min(ratios) < 1 / FACTOR or max(ratios) > FACTOR)


def report(seen: list[Progress], measure: str) -> list[float]:
    """Print the estimate over the true time left at each tenth of the nodes or of the seconds."""
    end, ratios, gone = seen[-1], [], attrgetter(measure)
    print("\n| time gone | nodes gone | estimated | seconds left | estimated | ratio |\n" + "|---" * 6 + "|")
    for tenth in range(1, 10):
        at = seen[bisect_left(seen, tenth / 10 * gone(end), key=gone)]
        left, estimate = end.seconds - at.seconds, at.seconds_left or 0.0
        ratios.append(estimate / left if left else 1.0)
        shares = at.seconds / end.seconds, at.nodes / max(end.nodes, 1), at.share_done or 0
        print(
            "| {:.0%} | {:.0%} | {:.0%} | {:.1f} | {:.1f} | {:.2f} |".format(
                *shares, left, estimate, ratios[-1]
            )
        )
    print(f"\nBy {measure}, the ratio lies between {min(ratios):.2f} and {max(ratios):.2f}.")
    return ratios


if __name__ == "__main__":
    sys.exit(main())
