"""Classes of functions. Each is its interpolation inequalities; docs/reference/classes.md lists them."""

from pep_models.functions.block_smooth import (
    BlockSmoothConvexFunctionCheap,
    BlockSmoothConvexFunctionExpensive,
)
from pep_models.functions.convex import (
    ConvexFunction,
    ConvexIndicatorFunction,
    ConvexLipschitzFunction,
    ConvexQGFunction,
    ConvexSupportFunction,
    StronglyConvexFunction,
)
from pep_models.functions.lojasiewicz import (
    SmoothQuadraticLojasiewiczFunctionCheap,
    SmoothQuadraticLojasiewiczFunctionExpensive,
)
from pep_models.functions.nonconvex import RsiEbFunction, SmoothFunction, WeaklyConvexLipschitzFunction
from pep_models.functions.smooth_convex import (
    SmoothConvexFunction,
    SmoothConvexLipschitzFunction,
    SmoothStronglyConvexFunction,
    SmoothStronglyConvexQuadraticFunction,
)

__all__ = [
    "BlockSmoothConvexFunctionCheap",
    "BlockSmoothConvexFunctionExpensive",
    "ConvexFunction",
    "ConvexIndicatorFunction",
    "ConvexLipschitzFunction",
    "ConvexQGFunction",
    "ConvexSupportFunction",
    "RsiEbFunction",
    "SmoothConvexFunction",
    "SmoothConvexLipschitzFunction",
    "SmoothFunction",
    "SmoothQuadraticLojasiewiczFunctionCheap",
    "SmoothQuadraticLojasiewiczFunctionExpensive",
    "SmoothStronglyConvexFunction",
    "SmoothStronglyConvexQuadraticFunction",
    "StronglyConvexFunction",
    "WeaklyConvexLipschitzFunction",
]
