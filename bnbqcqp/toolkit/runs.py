"""What a long run needs around its search: a log, signals, checkpoints and BLAS on one thread."""

from bnbqcqp.runtime.blas import single_threaded_blas
from bnbqcqp.runtime.checkpoint import Identity
from bnbqcqp.runtime.checkpoint_file import fingerprint, refusal
from bnbqcqp.runtime.log import Log
from bnbqcqp.runtime.signals import handling_stop_signals

__all__ = [
    "Identity",
    "Log",
    "fingerprint",
    "handling_stop_signals",
    "refusal",
    "single_threaded_blas",
]
