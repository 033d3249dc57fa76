"""Proved bounds on piecewise affine maps and their products, over convex sets of inputs."""

from bnbqcqp.certify.circuit import ONE, ZERO, CircuitBuilder
from bnbqcqp.certify.circuit_bounds import Bounded, BoxBounder, GateProducts
from bnbqcqp.certify.contraction import Carry, Contraction
from bnbqcqp.certify.network import Network
from bnbqcqp.certify.polytope import normal_form
from bnbqcqp.certify.regions import Product, Region, unit_ball

__all__ = [
    "ONE",
    "ZERO",
    "Bounded",
    "BoxBounder",
    "Carry",
    "CircuitBuilder",
    "Contraction",
    "GateProducts",
    "Network",
    "Product",
    "Region",
    "normal_form",
    "unit_ball",
]
