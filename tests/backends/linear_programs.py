import numpy as np
from scipy import sparse

from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.support.clock import Clock


def program(cost, lower, upper, matrix, row_lower, row_upper):
    rows = sparse.csr_array(np.array(matrix, float))
    vectors = [np.array(part, float) for part in (cost, lower, upper, row_lower, row_upper)]
    indices = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
    return LinearProgram(*vectors[:3], *indices, rows.data, *vectors[3:])


def solved(lp, clock=None, **keywords):
    simplex = Simplex(clock or Clock())
    simplex.load(lp)
    return simplex.solve(**keywords)
