"""SciPy's BLAS and LAPACK inside kernels.

numba's own `numpy.linalg` takes seconds to compile, copies its arguments and reports failure by exception.
Matrices here are contiguous and stored by rows, so LAPACK sees their transposes.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

NO, TRANSPOSE, LEFT, RIGHT, LOWER, UPPER, VECTORS = (np.uint8(ord(letter)) for letter in "NTLRLUV")


def routine(library: str, name: str) -> Any:
    """A Fortran routine for kernels. It takes one tuple, and returns its last item as the routine left it."""
    # Cached machine code finds a symbol by its name, whereas an address would differ in the next process.
    symbol = f"bnbqcqp_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
                continue
            if isinstance(kind, types.Integer) and kind.signed:
                value = context.cast(builder, value, kind, types.int32)
            pointers.append(cgutils.alloca_once_value(builder, value))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(builder.bitcast(pointers[-1], cgutils.int32_t.as_pointer()))

    return intrinsic(lambda context, arguments: (types.int32(arguments), generate))


dgemm, dgemv, dsyr2k, dsyrk, dtrmm, dtrsm, dtrsv = (
    routine("blas", name) for name in ("dgemm", "dgemv", "dsyr2k", "dsyrk", "dtrmm", "dtrsm", "dtrsv")
)
dpotrf, dsyevd = (routine("lapack", name) for name in ("dpotrf", "dsyevd"))


@kernel
def eigenvalues(matrix: Floats, size: int, job: np.uint8) -> Floats:
    """In ascending order, and NaN on failure. With `VECTORS`, the matrix's rows become the eigenvectors."""
    values = np.empty(size)
    work, indices = np.empty(2 * size * size + 40 * size + 1), np.empty(5 * size + 3)
    if dsyevd((job, LOWER, size, matrix, size, values, work, len(work), indices, len(indices), 0)) != 0:
        for k in range(size):
            values[k] = np.nan
    return values
