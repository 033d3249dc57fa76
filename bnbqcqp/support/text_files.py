"""Text and JSON files, plain or gzipped, and errors that say where in them the fault is."""

import gzip
import io
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically

# Reading takes some 30 bytes of memory for each byte of text.
MAX_BYTES = 128 * 2**20
GZIP_SIGNATURE = b"\x1f\x8b"


class LineError(InputError):
    """Bad input on one line. `naming_file` adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Give this line to any complaint that has none."""
    try:
        yield
    except LineError:
        raise
    except InputError as error:
        raise LineError(line, str(error)) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, unzipped and decoded, with `\\n` as its only line ending."""
    content = read_bytes(path)
    with naming_file(path):
        return decode(content)


def write_lines(path: str | os.PathLike[str], lines: Iterable[str]) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    content = "".join(f"{line}\n" for line in lines).encode()
    write_atomically(path, gzip.compress(content, mtime=0) if str(path).lower().endswith(".gz") else content)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, unzipped. No more than `MAX_BYTES` of it is ever held."""
    too_large = f"{path}: the file is larger than the limit of {MAX_BYTES / 2**20:g} MiB"
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise InputError(too_large)
            zipped = file.peek(2).startswith(GZIP_SIGNATURE)
            content = (gzip.GzipFile(fileobj=file) if zipped else file).read(MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip data: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(too_large + " once unzipped" * zipped)
    return content


def decode(content: bytes) -> str:
    """Unicode, read as the standard library reads JSON: UTF-8, or the UTF-16 that PowerShell writes."""
    try:
        return io.TextIOWrapper(io.BytesIO(content), json.detect_encoding(content)).read()
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise LineError(line, f"this is not {error.encoding.upper()} text: save the file as UTF-8") from None


def parse_json(text: str, **keywords: Any) -> Any:
    """`json.loads` with these keywords, whose every complaint is an `InputError`. No key may repeat."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, **keywords)
    except json.JSONDecodeError as error:
        raise LineError(error.lineno, f"malformed JSON in column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook`. By itself `json` keeps the last value of a repeated key, and says nothing."""
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f"the key {key!a:.70} appears twice in one object")
        record[key] = value
    return record
