"""The cone algebra of our interior-point methods: one layout, and the kernels of two search directions.

`nesterov_todd` calls LAPACK on each block, and serves the dense SDP solver and the local solver of designs.
`small_blocks` has the HKM direction in vector lanes, for the node programs of the cover relaxation. Those
have hundreds of blocks of order below 10, where an eigendecomposition costs many times a Cholesky test:
`bench/sdp_solvers.py` measures it.
"""

from bnbqcqp.backends.cones.layout import Cones, Packing
from bnbqcqp.backends.cones.nesterov_todd import (
    add_hessian,
    corrector,
    dual_scaling,
    find_scaling,
    relative_range,
    transform,
)
from bnbqcqp.backends.cones.small_blocks import (
    LONGEST_STEP,
    STEP_RESOLUTION,
    WORK_SQUARES,
    cone_hessian,
    invert,
    longest_step,
    subtract_product,
)

__all__ = [
    "LONGEST_STEP",
    "STEP_RESOLUTION",
    "WORK_SQUARES",
    "Cones",
    "Packing",
    "add_hessian",
    "cone_hessian",
    "corrector",
    "dual_scaling",
    "find_scaling",
    "invert",
    "longest_step",
    "relative_range",
    "subtract_product",
    "transform",
]
