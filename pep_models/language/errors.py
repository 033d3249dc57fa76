"""The ways in which a PEP can have no value."""

from bnbqcqp.support.errors import InputError


class UnboundedError(InputError):
    """The worst case is infinite."""

    vector: int | None = None  # the basis vector that grows fastest, where that is known


class NoRateError(UnboundedError):
    """No Lyapunov function of the state shows a linear rate."""


class InfeasibleError(InputError):
    """No function and no points meet the conditions."""


class SolverError(RuntimeError):
    """The SDP solver gave no usable answer."""


class TooManyTerms(InputError):
    """A product is too long to multiply out."""
