import math
import runpy
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from bnbqcqp import InputError, Options
from bnbqcqp.command_line import Parser, add_solver_flags, solver_keywords

DOCS = Path(__file__).parents[1] / "docs"


def test_the_page_of_options_is_current():
    page = runpy.run_path(str(DOCS / "make_options.py"))["page"]()
    assert (DOCS / "reference/options.md").read_text(encoding="utf-8") == page, (
        "run python docs/make_options.py"
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_limit", -1),
        ("time_limit", "10"),
        ("rel_gap", math.nan),
        ("rel_gap", 2),
        ("abs_gap", True),
        ("target", math.inf),
        ("node_limit", 1.5),
        ("threads", 0),
        ("verbose", "no"),
        ("conic_solver", "scs"),
        ("checkpoint", ""),
        ("checkpoint", 3),
        ("checkpoint_every", 5),
        ("scheduler", 8786),
        ("disable", "everything"),
        ("disable", 1),
        ("timelimit", 1),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Options.from_keywords(**{name: value})


def test_values_are_normalised():
    options = Options(
        threads=np.int64(2),
        verbose=1,
        conic_solver="MOSEK",
        checkpoint=Path("run"),
        disable="rlt, shor",
        seed=None,
    )
    assert options == Options(
        threads=2, verbose=True, conic_solver="mosek", checkpoint="run", disable=("rlt", "shor")
    )
    assert Options(**asdict(options)) == options


@pytest.mark.parametrize("target", ["-2.5", "-25e-1", "-.25E+1"])
def test_flags_become_keywords(target):
    parser = Parser()
    add_solver_flags(parser)
    arguments = parser.parse_args(
        ["--target", target, "--checkpoint", "run", "--no-verbose", "--node-limit", "0"]
    )
    assert solver_keywords(arguments) == {
        "target": -2.5,
        "checkpoint": "run",
        "verbose": False,
        "node_limit": 0,
    }
