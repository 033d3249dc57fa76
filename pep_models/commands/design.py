"""Find the best stepsizes of a set-up, and prove that none in a box are better."""

import argparse
import math
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bnbqcqp.command_line import add_solver_flags, check_outputs, deliver, print_json, show, solver_keywords
from bnbqcqp.options import Options
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra
from pep_models.commands.setup_flags import add_setup_flags, setup_of

if TYPE_CHECKING:
    from pep_models.design import Design
    from pep_models.setups import Setup

JSON_KEYS = (
    "status",
    "value",
    "lower_bound",
    "proved_bound",
    "gap",
    "assumptions",
    "warnings",
    "nodes",
    "seconds",
    "message",
)
DESIGN_KEYS = ("local", "effort", "local_solver", "assume_structure", "optimality_proof")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_setup_flags(parser, ranges=True)
    parser.add_argument("--local", action="store_true", help="find a good method, and prove no lower bound")
    parser.add_argument(
        "--start", action="append", default=[], metavar="METHOD", help="also search from this known method"
    )
    parser.add_argument(
        "--effort", type=float, default=1.0, help="a factor on the number of starts (default 1)"
    )
    parser.add_argument("--local-solver", choices=("barrier", "ipopt"), default="barrier")
    parser.add_argument("--compare", action="store_true", help="add the worst cases of the known methods")
    parser.add_argument("--closed-forms", action="store_true", help="add conjectures for the exact steps")
    parser.add_argument("--proof", metavar="OUT.json", help="write an exact proof of the worst case")
    parser.add_argument(
        "--optimality-proof", metavar="OUT.json", help="write an exact proof of that and of the lower bound"
    )
    parser.add_argument(
        "--plot", metavar="OUT.png", help="draw the stepsizes and the bounds (.png, .svg or .pdf)"
    )
    parser.add_argument("--csv", metavar="OUT.csv", help="write the table of a range of horizons")
    add_solver_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from bnbqcqp.result import Interrupted

    setup = setup_of(arguments)
    _check_outputs(arguments)
    keywords = solver_keywords(arguments) | {key: getattr(arguments, key) for key in DESIGN_KEYS}
    if len(arguments.N) > 1:
        return _sweep(setup, arguments, keywords)
    if arguments.csv is not None:
        raise InputError("--csv is for a range of horizons, such as -N 1-20")
    try:
        design = setup.design(starts=arguments.start, **keywords)
    except Interrupted as interruption:
        _show(setup, interruption.result, {}, {}, arguments.json)
        return 130
    known: dict[str, float] = {}
    forms: dict[str, Any] = {}
    deliver(
        lambda: arguments.closed_forms and forms.update(_closed_forms(setup, design, arguments.conic_solver)),
        lambda: arguments.compare and known.update(setup.compare()),
        lambda: _show(setup, design, known, forms, arguments.json),
        lambda: _write_plot(setup, design, arguments.plot),
        lambda: _write_proof(setup, design, arguments.proof, arguments.conic_solver),
    )
    if arguments.optimality_proof is not None and design.proved_bound is None:
        raise InputError(f"{arguments.optimality_proof} was not written; the warning says why")
    return 0


def _sweep(setup: "Setup", arguments: argparse.Namespace, keywords: dict[str, Any]) -> int:
    from bnbqcqp.result import Interrupted
    from pep_models.design.sweeps import HEADER, line_of

    for flag in ("proof", "optimality_proof", "closed_forms", "checkpoint"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag.replace('_', '-')} is for one horizon, not for a range")
    known: dict[int, dict[str, float]] = {}

    def show_line(horizon: int, design: "Design") -> None:
        if arguments.compare:
            known[horizon] = replace(setup, horizon=horizon).compare()
        against = "".join(f"; {name} {value:.6g}" for name, value in known.get(horizon, {}).items())
        if not arguments.json:
            show(f"{HEADER}\n" * (horizon == setup.horizon) + line_of(horizon, design) + against)

    keywords["verbose"] = arguments.json and keywords.get("verbose", True)
    try:
        done, status = setup.sweep(arguments.N[1], starts=arguments.start, on_design=show_line, **keywords), 0
    except Interrupted as interruption:
        done, status = interruption.result, 130

    def show_all() -> None:
        rate, setups = done.rate, [replace(setup, horizon=horizon) for horizon in done.values]
        if arguments.json:
            answers = (
                {"N": each.horizon} | _answer(each, design, known.get(each.horizon, {}), {})
                for each, design in zip(setups, done, strict=True)
            )
            print_json({"designs": list(answers), "rate": rate and rate._asdict()})
        elif done.designs:
            show(f"fitted rate: {rate}\n" * (rate is not None) + f"\nN = {done.values[-1]}")
            _show(setups[-1], done[-1], {}, {}, as_json=False)

    deliver(
        show_all,
        lambda: arguments.csv and done.to_csv(arguments.csv),
        lambda: done.plot(arguments.plot) if arguments.plot and done.designs else None,
    )
    return status


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before the solve, which may be long."""
    if arguments.closed_forms:
        import_extra("sympy", "--closed-forms")
    if arguments.plot is not None:
        from pep_models.figures import new_figure

        new_figure(arguments.plot)
    checkpoint = Options(checkpoint=arguments.checkpoint).checkpoint
    proofs = {"--proof": arguments.proof, "--optimality-proof": arguments.optimality_proof}
    check_outputs({"--plot": arguments.plot, "--csv": arguments.csv, **proofs, "--checkpoint": checkpoint})


def _write_plot(setup: "Setup", design: "Design", path: str | None) -> None:
    if path is not None:
        from pep_models.design.plot import plot_design

        plot_design(design, setup.stepsizes(design.parameters), path)


def _write_proof(setup: "Setup", design: "Design", path: str | None, conic_solver: str | None) -> None:
    if path is not None:
        from pep_models.proofs import prove

        prove(*setup.stated_model(design.parameters), conic_solver=conic_solver).save(path)


def _closed_forms(setup: "Setup", design: "Design", conic_solver: str | None) -> dict[str, str | None]:
    from pep_models.design.closed_forms import closed_forms

    forms = closed_forms(*setup.stated_model(design.parameters), conic_solver)
    return {name: None if form is None else str(form) for name, form in forms.items()}


def _answer(
    setup: "Setup", design: "Design", known: dict[str, float], forms: dict[str, Any]
) -> dict[str, Any]:
    answer = {key: getattr(design, key) for key in JSON_KEYS} | {
        "stepsizes": setup.stepsizes(design.parameters),
        "box": setup.bounds if math.isfinite(setup.bounds[0]) else None,
        "momentum": setup.momentum_form(design.parameters),
    }
    return answer | {key: own for key, own in (("conjectured_forms", forms), ("known_methods", known)) if own}


def _show(
    setup: "Setup", design: "Design", known: dict[str, float], forms: dict[str, Any], as_json: bool
) -> None:
    answer = _answer(setup, design, known, forms)
    if as_json:
        for warning in design.warnings:
            print(f"bnbpep: warning: {warning}", file=sys.stderr)
        print_json(answer)
        return
    stepsizes, momentum, box = answer["stepsizes"], answer["momentum"], answer["box"]
    rows = stepsizes if isinstance(stepsizes[0], list) else [stepsizes]
    lines = [("" if k else "stepsizes", _numbers(row)) for k, row in enumerate(rows)]
    lines += [(f"momentum {name}", _numbers(values)) for name, values in (momentum or {}).items()]
    lines += [(f"conjecture {name}", form or "none found") for name, form in forms.items()]
    lines.append(("box", "[{:g}, {:g}]".format(*box) if box else "none"))
    lines += [(f"against {name}", f"{value:.9g}") for name, value in known.items()]
    show(design.summary(lines))


def _numbers(values: list[Any]) -> str:
    return " ".join(f"{round(value, 6) + 0.0:.6f}" for value in values)
