"""Reading and writing proof files.

An optimality proof is one JSON object, laid out so that it can be read a line at a time: all but the tree on
the first line, and then one node on each line. In any other layout it is read whole.
"""

import gzip
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from bnbqcqp.support.text_files import decode, naming_file, parse_json, read_text
from pep_models.proofs.checker.limits import FILE_BYTES, LINE_BYTES, LITERAL_DIGITS, quoted

FORMAT, OPTIMALITY_FORMAT = "bnbpep proof", "bnbpep optimality proof"
RATE_FORMAT = "bnbpep rate proof"
# The second version of a guarantee adds block partitions. That of an optimality proof adds arguments.
VERSIONS = {FORMAT: (1, 2), RATE_FORMAT: (1,), OPTIMALITY_FORMAT: (1, 2)}
OPENING, CLOSING = b'"tree": [', b"]}"
Path = str | os.PathLike[str]


def node_line(node: dict[str, Any]) -> bytes:
    return json.dumps(node, separators=(",", ":")).encode()


def write_optimality_proof(path: Path, header: dict[str, Any], lines: Iterable[bytes]) -> None:
    """Gzipped if the name ends in `.gz`."""

    def pieces() -> Iterator[bytes]:
        yield json.dumps(header).encode().removesuffix(b"}") + b", " + OPENING
        yield from ((b",\n" if place else b"\n") + line for place, line in enumerate(lines))
        yield b"\n" + CLOSING + b"\n"

    def zipped() -> Iterator[bytes]:
        stream = zlib.compressobj(wbits=31)
        yield from map(stream.compress, pieces())
        yield stream.flush()

    write_atomically(path, zipped() if str(path).lower().endswith(".gz") else pieces())


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Any], Iterable[Any]]]:
    """A file's object without its tree, and the tree's nodes. A ValueError inside becomes an `InputError`."""
    try:
        if not os.path.isfile(path):  # A pipe can be read only once, and so is read whole.
            yield _document(path, iter([]))
            return
        with open(path, "rb") as file:
            FILE_BYTES.require(os.fstat(file.fileno()).st_size)
            is_zipped = file.peek(2).startswith(b"\x1f\x8b")
            lines = _lines(gzip.GzipFile(fileobj=file) if is_zipped else file)  # type: ignore[arg-type]
            yield _document(path, lines)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip data: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _document(path: Path, lines: Iterator[bytes]) -> tuple[dict[str, Any], Iterable[Any]]:
    first = next(lines, b"")
    is_streamed = first.endswith(OPENING) and OPTIMALITY_FORMAT.encode() in first
    text = decode(first + CLOSING) if is_streamed else read_text(path)
    # Numbers stay as they were typed, so that 0.1 is one tenth.
    with naming_file(path):
        document = parse_json(text, parse_float=str, parse_int=str)
    if not isinstance(document, dict) or document.get("format") not in list(VERSIONS):
        raise ValueError(f'this is no proof file: it lacks "format": "{FORMAT}"')
    version, known = str(document.get("version")).removesuffix(".0"), VERSIONS[document["format"]]
    if version not in map(str, known):
        raise ValueError(f"the format version is {quoted(version)}; this release reads up to {known[-1]}")
    if document["format"] != OPTIMALITY_FORMAT:
        return document | {"version": int(version)}, []
    header = _parsed(text)
    if not isinstance(tree := header.pop("tree", None), list):
        raise ValueError("'tree' is missing, or is not a list")
    return header, _nodes(lines) if is_streamed else tree


def _lines(file: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while line := file.readline(LINE_BYTES.most + 1):
        LINE_BYTES.require(len(line))
        FILE_BYTES.require(size := size + len(line))
        yield line.strip()


def _nodes(lines: Iterator[bytes]) -> Iterator[Any]:
    is_closed, blanks = False, 0
    for number, line in enumerate(lines, 2):
        if not line and (blanks := blanks + 1) <= 100:
            continue
        if is_closed:
            raise ValueError(f"line {number} comes after the end of the proof")
        if not (is_closed := line == CLOSING):
            try:
                yield _parsed(line.removesuffix(b",").decode())
            except json.JSONDecodeError as error:
                error.lineno = number
                raise
    if not is_closed:
        raise ValueError("the file ends too soon")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, parse_float=str)
    except json.JSONDecodeError:
        raise
    except ValueError:  # Python's own limit on digits is the same as ours.
        raise ValueError(f"the limit is {LITERAL_DIGITS.most:,} {LITERAL_DIGITS.what}") from None
