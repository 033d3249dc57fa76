"""Checked enclosures of piecewise affine maps, and the SDP solver that takes terms of low rank."""

from bnbqcqp.backends.dense_sdp import Products, solve_dense_sdp
from bnbqcqp.certify.affine_forms import (
    COLUMN,
    EPSILON,
    ERROR,
    GAP,
    GATE,
    SHIFT,
    SLOPE,
    Domain,
    Encloser,
    Enclosure,
)
from bnbqcqp.certify.circuit import CHANGE, CLIP, FIRST_INPUT, ONE, SUM, ZERO, Circuit
from bnbqcqp.certify.lipschitz import SlopeMap
from bnbqcqp.certify.longest import longest
from bnbqcqp.certify.tolerances import ROUNDING

__all__ = [
    "CHANGE",
    "CLIP",
    "COLUMN",
    "EPSILON",
    "ERROR",
    "FIRST_INPUT",
    "GAP",
    "GATE",
    "ONE",
    "ROUNDING",
    "SHIFT",
    "SLOPE",
    "SUM",
    "ZERO",
    "Circuit",
    "Domain",
    "Encloser",
    "Enclosure",
    "Products",
    "SlopeMap",
    "longest",
    "solve_dense_sdp",
]
