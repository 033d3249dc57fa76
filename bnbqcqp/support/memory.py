"""How much memory this process may use, and the refusal of work that needs more."""

import errno
import math
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bnbqcqp.support.errors import InputError

# A container's limit, under each version of Linux's control groups.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# What the loader of shared libraries and `threading` say when the address space is full.
OUT_OF_MEMORY_WORDS = ("failed to map segment", "Cannot allocate memory", "can't start new thread")


def usable_bytes() -> float:
    """The least of the machine's memory, the container's and the address space; inf if none is known."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource  # Windows has none

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, what: str, advice: str = "") -> None:
    """Refuse before allocating: a native solver that runs out of memory ends the whole process."""
    if needed > (usable := usable_bytes()):
        sizes = f"{what} needs about {_gigabytes(needed)}, and this process may use {_gigabytes(usable)}"
        raise InputError(f"{sizes}; {advice}" if advice else sizes)


@contextmanager
def refusing_when_out_of_memory(what: str) -> Iterator[None]:
    """For allocations that no estimate foresaw."""
    try:
        yield
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        traceback.clear_frames(error.__traceback__)  # frees the memory that the message needs
        detail = f" ({error})" if isinstance(error, MemoryError) and str(error) else ""
        limit = _gigabytes(usable_bytes())
        raise InputError(f"{what} is too large for the {limit} that this process may use{detail}") from None


def _is_out_of_memory(error: BaseException | None) -> bool:
    """Libraries that fail to load raise an error of their own, after the one that gives the cause."""
    if error is None or isinstance(error, InputError):
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return any(words in str(error) for words in OUT_OF_MEMORY_WORDS) or _is_out_of_memory(error.__context__)


def _gigabytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GB" if size < math.inf else "memory"
