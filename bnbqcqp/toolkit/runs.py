"""What a long run needs around its search: a log, signals and checkpoints."""

from bnbqcqp.runtime.checkpoint import Identity
from bnbqcqp.runtime.checkpoint_file import fingerprint
from bnbqcqp.runtime.log import Log
from bnbqcqp.runtime.signals import handling_stop_signals
from bnbqcqp.runtime.stored import checksum, opened, refusal, require_intact

__all__ = [
    "Identity",
    "Log",
    "checksum",
    "fingerprint",
    "handling_stop_signals",
    "opened",
    "refusal",
    "require_intact",
]
