"""What the two commands share: solver flags, output files, JSON and exit statuses."""

import argparse
import atexit
import gc
import io
import json
import math
import os
import re
import signal
import sys
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from typing import Any, NoReturn, TextIO

from bnbqcqp.options import PARTS, Options
from bnbqcqp.runtime.signals import handling_stop_signals
from bnbqcqp.runtime.threads import stragglers
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from bnbqcqp.support.memory import refusing_when_out_of_memory

# Imports make half a million objects that all stay alive. Python's default would search them again and again.
OBJECTS_PER_COLLECTION = 200_000


class Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # By itself argparse may take a value such as -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf$")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def flag_of(option: Field[Any]) -> str:
    return "--" + option.name.replace("_", "-")


def add_solver_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solver options")
    for option in fields(Options):
        flag, kind, text = flag_of(option), option.metadata["kind"], option.metadata["help"]
        if kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
            continue
        if kind is tuple:
            text += ": " + ", ".join(PARTS)
        group.add_argument(
            flag,
            type=kind if kind in (int, float) else str,
            choices=option.metadata.get("choices"),
            metavar=option.metadata.get("metavar", {int: "N", float: "VALUE"}.get(kind)),
            help=text,
        )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.set_defaults(verbose=True)


def solver_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords of `solve`."""
    values = {option.name: getattr(arguments, option.name) for option in fields(Options)}
    return {name: value for name, value in values.items() if value is not None}


def check_outputs(outputs: Mapping[str, str | None], source: str | None = None) -> None:
    """Before the work: each path, given by its flag, can be written, and replaces no other and no input."""
    flags: dict[str, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        check_writable(path)
        if source and os.path.isfile(source) and os.path.exists(path) and os.path.samefile(path, source):
            raise InputError(f"{path}: this would overwrite the input file")
        if (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file")


def deliver(*steps: Callable[[], object]) -> None:
    """Make each output, whatever became of those before it, and then raise what went wrong."""
    failures: list[Exception] = []
    for step in steps:
        try:
            step()
        except Exception as error:
            failures.append(error)
    for failure in failures:
        if not isinstance(failure, InputError | BrokenPipeError):
            raise failure
    if causes := [str(failure) for failure in failures if isinstance(failure, InputError)]:
        raise InputError("; ".join(causes))
    if failures:
        raise failures[0]


def print_json(answer: dict[str, Any]) -> None:
    show(json.dumps(_strict(answer), allow_nan=False))


def show(text: str) -> None:
    """Print at once, since the outputs that follow may take long."""
    try:
        print(text, flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise InputError(f"the standard output: cannot write: {error.strerror}") from None


def _discard(stream: TextIO) -> None:
    """Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def run_command(program: str, command: Callable[[], int]) -> int:
    """The exit status of a command, in which SIGTERM acts as Ctrl-C does."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the console's encoding lacks
    try:
        with handling_stop_signals(signal.default_int_handler), refusing_when_out_of_memory("the input"):
            status = command()
            sys.stdout.flush()
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        status = 2
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:
        # The reader has gone, as after `| head`.
        _discard(sys.stdout)
        _discard(sys.stderr)
        status = 141
    finally:
        gc.set_threshold(*thresholds)
    atexit.register(gc.freeze)  # The last collection of numba's objects takes half a second.
    if stragglers():
        atexit.register(_leave_stragglers, status)
    return status


def _leave_stragglers(status: int) -> None:
    """The answer is out: do not wait for a thread that is still inside a long native call."""
    if stragglers():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
