"""Reading and writing problems. A file's name says which format it has."""

import os
from collections.abc import Collection
from pathlib import Path

from bnbqcqp.formats.lp_reader import parse_lp
from bnbqcqp.formats.lp_writer import lp_lines
from bnbqcqp.formats.mps_reader import parse_mps
from bnbqcqp.formats.mps_writer import mps_lines
from bnbqcqp.formats.nl_reader import read_nl, with_names
from bnbqcqp.formats.qplib_reader import parse_qplib
from bnbqcqp.formats.qplib_writer import qplib_lines
from bnbqcqp.formats.solutions import read_solution, write_solution
from bnbqcqp.formats.writing import refuse_unwritable
from bnbqcqp.problem import Problem
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import naming_file, read_text, write_lines

__all__ = ["read", "read_solution", "read_within", "write", "write_solution"]

_TEXT_READERS = {".lp": parse_lp, ".mps": parse_mps, ".qps": parse_mps, ".qplib": parse_qplib}
_WRITERS = {".lp": lp_lines, ".mps": mps_lines, ".qps": mps_lines, ".qplib": qplib_lines}


def read(path: str | os.PathLike[str]) -> Problem:
    """Read an LP, MPS, QPLIB or NL file, which may be gzipped. The end of its name gives the format."""
    return read_within(path, Clock())


def read_within(path: str | os.PathLike[str], clock: Clock) -> Problem:
    """`read`, which raises `OutOfTime` when the clock expires."""
    suffix = _suffix(path, [*_TEXT_READERS, ".nl"], "read")
    if suffix == ".nl":
        return with_names(read_nl(path, clock), path)
    text = read_text(path)
    with naming_file(path):
        if not text or text.isspace():
            raise InputError("the file is empty")
        return _TEXT_READERS[suffix](text, clock)


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write an LP, MPS or QPLIB file, gzipped if the name ends in `.gz`."""
    if not isinstance(problem, Problem):
        raise InputError(f"write needs a Problem, such as model.to_problem(), not {type(problem).__name__}")
    make_lines = _WRITERS[_suffix(path, _WRITERS, "write")]
    with naming_file(path):
        refuse_unwritable(problem)
        lines = list(make_lines(problem))
    write_lines(path, lines)


def _suffix(path: str | os.PathLike[str], known: Collection[str], verb: str) -> str:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix not in known:
        raise InputError(f"{path}: cannot {verb} this format: the name must end in {', '.join(known)}")
    return suffix
