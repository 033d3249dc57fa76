"""Writing a file so that a crash leaves either the old content or the new."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bnbqcqp.support.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes | Iterable[bytes]) -> None:
    """A link is followed and a file keeps its permissions. A pipe or a device is simply written to."""
    pieces = [content] if isinstance(content, bytes) else content
    with _naming(path):
        if _is_special(path):
            with open(path, "wb") as file:
                file.writelines(pieces)
        else:
            _replace(Path(os.path.realpath(path)), pieces)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now what `write_atomically` would refuse after a long run. Nothing at the path changes."""
    with _naming(path):
        if os.path.isdir(os.path.realpath(path)) or os.fspath(path).endswith(os.sep):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if _is_special(path):
            if not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            return
        with suppress(FileNotFoundError):
            os.stat(path)  # fails for a name that is too long
        draft = _draft_of(Path(os.path.realpath(path)))
        try:
            draft.write_bytes(b"?")
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot write: {error.strerror}") from error


def _is_special(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


def _draft_of(target: Path) -> Path:
    return target.parent / f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.tmp"


def _replace(target: Path, pieces: Iterable[bytes]) -> None:
    draft = _draft_of(target)
    try:
        with draft.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
