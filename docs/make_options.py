"""Write options.md from the options' definitions: `python docs/make_options.py`."""

import math
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from bnbqcqp.command_line import flag_of
from bnbqcqp.options import PARTS, Options

PAGE = """\
# Options

<!-- Made by `python docs/make_options.py` from bnbqcqp/options.py. Edit those. -->

Each option is a keyword of `solve` and a flag of the commands. `None` stands for the default. The commands
write the log unless `--no-verbose` is given, and `bnbpep` sets `abs_gap` to 0.

| keyword | flag | default | values | meaning |
|---|---|---|---|---|
{options}

A solve is `optimal` once either gap is met. [Running a solve](../manual/solving.md) explains limits,
targets and callbacks, and [Long runs](../manual/long-runs.md) checkpoints, memory and clusters.

## Parts

`disable` takes these names. Switching a part off changes the time that a solve takes, never the truth of its
bound.

| part | what it is |
|---|---|
{parts}
"""


def values_of(option: Field[Any]) -> str:
    kind, low, high = (option.metadata[key] for key in ("kind", "low", "high"))
    if kind in (int, float):
        span = "" if low == -math.inf else f" from {low}" + (f" to {high}" if high < math.inf else "")
        return ("whole number" if kind is int else "number") + span
    if "choices" in option.metadata:
        return ", ".join(f"`{choice}`" for choice in option.metadata["choices"])
    return "true or false" if kind is bool else option.metadata["metavar"].lower()


def page() -> str:
    rows = []
    for option in fields(Options):
        default = "none" if option.default in (None, (), math.inf) else f"`{option.default}`"
        cells = (
            f"`{option.name}`",
            f"`{flag_of(option)}`",
            default,
            values_of(option),
            option.metadata["help"],
        )
        rows.append(f"| {' | '.join(cells)} |")
    parts = [f"| `{name}` | {meaning} |" for name, meaning in PARTS.items()]
    return PAGE.format(options="\n".join(rows), parts="\n".join(parts))


if __name__ == "__main__":
    (Path(__file__).parent / "reference/options.md").write_text(page(), encoding="utf-8")
