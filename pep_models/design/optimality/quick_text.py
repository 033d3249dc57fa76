"""Kernels that write pieces of a leaf's JSON into an array of bytes, from `at` on, and return the new end."""

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

MOST_DIGITS = 24  # bytes for a number with its sign, its comma and its brackets
OPEN, CLOSE, COMMA, MINUS, ZERO = b"[],-0"


@kernel
def write_factors(text: np.ndarray, at: int, first: int, second: int) -> int:
    """Begin a term of a certificate, with the factors that are not -1."""
    for byte in (COMMA, OPEN, OPEN):
        at = write_byte(text, at, byte)
    if first >= 0:
        at = write_number(text, at, first)
    if second >= 0:
        at = write_number(text, write_byte(text, at, COMMA), second)
    return write_byte(text, at, CLOSE)


@kernel
def write_rows(text: np.ndarray, at: int, rows: Floats) -> int:
    """Each as a list after a comma, without the zeros at its end."""
    for row in rows:
        at, length = write_byte(text, write_byte(text, at, COMMA), OPEN), len(row)
        while length and row[length - 1] == 0:
            length -= 1
        for k in range(length):
            at = write_number(text, write_byte(text, at, COMMA) if k else at, int(row[k]))
        at = write_byte(text, at, CLOSE)
    return at


@kernel
def write_number(text: np.ndarray, at: int, number: int) -> int:
    if number < 0:
        at, number = write_byte(text, at, MINUS), -number
    power = 1
    while power <= number // 10:
        power *= 10
    while power:
        at, power = write_byte(text, at, ZERO + number // power % 10), power // 10
    return at


@kernel
def write_byte(text: np.ndarray, at: int, byte: int) -> int:
    text[at] = byte
    return at + 1
