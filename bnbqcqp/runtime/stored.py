"""What every file that a run resumes from has in common: a version, a checksum, and how it is refused."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bnbqcqp.support.errors import InputError


def refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}. It is left untouched; remove it or name another checkpoint file")


def checksum(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if not path.is_file():
            raise refusal(path, "is not a file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


def require_intact(path: Path, version: object, newest: int, stated: object, body: bytes) -> None:
    """Refuse a file of a later format, and one whose `stated` checksum is not that of its body."""
    if version not in range(1, newest + 1):
        raise refusal(path, f"has format version {version!r:.20}, which needs a later release")
    if stated != checksum(body):
        raise refusal(path, "is damaged: its checksum does not match")
