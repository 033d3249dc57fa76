"""The exact worst case of K iterations of a first-order method on a parametric QP."""

from pep_models.verification.admm import osqp
from pep_models.verification.algorithms import (
    douglas_rachford,
    fista,
    ista,
    projected_gradient,
    silver_stepsizes,
)
from pep_models.verification.answer import WorstCase
from pep_models.verification.case import Algorithm, Case, squared_residual
from pep_models.verification.case_file import make_case, read_case
from pep_models.verification.comparison import pep_bound, sample_maximum, sdp_bound
from pep_models.verification.least import LeastIterations
from pep_models.verification.plot import plot_sweep
from pep_models.verification.sets import Ball, Box, Point, Polyhedron
from pep_models.verification.steps import (
    affine_step,
    gradient_step,
    maximum,
    minimum,
    momentum_step,
    norm,
    project_box,
    quadratic_prox,
    soft_threshold,
    solve,
)
from pep_models.verification.stopping import stopping_test
from pep_models.verification.symbols import concatenate
from pep_models.verification.worst_case import least_iterations, sweep, verify

__all__ = [
    "Algorithm",
    "Ball",
    "Box",
    "Case",
    "LeastIterations",
    "Point",
    "Polyhedron",
    "WorstCase",
    "affine_step",
    "concatenate",
    "douglas_rachford",
    "fista",
    "gradient_step",
    "ista",
    "least_iterations",
    "make_case",
    "maximum",
    "minimum",
    "momentum_step",
    "norm",
    "osqp",
    "pep_bound",
    "plot_sweep",
    "project_box",
    "projected_gradient",
    "quadratic_prox",
    "read_case",
    "sample_maximum",
    "sdp_bound",
    "silver_stepsizes",
    "soft_threshold",
    "solve",
    "squared_residual",
    "stopping_test",
    "sweep",
    "verify",
]
