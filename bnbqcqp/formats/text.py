"""Text files, however they were saved."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterable

from bnbqcqp.formats.syntax import naming_file
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically

# Reading takes some 30 bytes of memory for each byte of text.
MAX_BYTES = 128 * 2**20

GZIP_SIGNATURE = b"\x1f\x8b"
OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
DOS_END_OF_FILE = "\x1a"


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> str:
    """The file's text, unzipped and decoded, with `\\n` as its only line ending."""
    content = read_bytes(path, max_bytes)
    with naming_file(path):
        return decode(content)


def write_lines(path: str | os.PathLike[str], lines: Iterable[str]) -> None:
    """Write UTF-8 atomically, gzipped if the name ends in `.gz`."""
    content = "".join(f"{line}\n" for line in lines).encode()
    write_atomically(path, gzip.compress(content, mtime=0) if str(path).lower().endswith(".gz") else content)


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, unzipped. No more than `max_bytes` of it is ever held."""
    too_large = f"{path}: the file is larger than the limit of {max_bytes / 2**20:g} MiB"
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise InputError(too_large)
            zipped = file.peek(2).startswith(GZIP_SIGNATURE)
            content = (gzip.GzipFile(fileobj=file) if zipped else file).read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip data: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(too_large + " once unzipped" * zipped)
    return content


def decode(content: bytes) -> str:
    for signature, archive in OTHER_ARCHIVES.items():
        if content.startswith(signature):
            raise InputError(f"this is a {archive} archive; unpack it, or use gzip")
    encoding = _declared_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(content)
    except UnicodeDecodeError as error:
        raise InputError(f"the text is not valid {error.encoding}: {error.reason}") from None
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix(DOS_END_OF_FILE)


def _declared_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Our formats start with an ASCII character, half of which is zero in UTF-16.
    if content[:2].count(0) == 1:
        return "utf-16-le" if content[0] else "utf-16-be"
    return None


def _decode_unmarked(content: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")
