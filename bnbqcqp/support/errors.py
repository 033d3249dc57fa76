"""The error for bad input."""


class InputError(ValueError):
    """Bad input. The message is one line and names the cause."""
