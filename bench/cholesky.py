"""The node solver's Cholesky factorisation beside LAPACK's, on one thread. Each time is the best of many."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_info, threadpool_limits

from bnbqcqp.backends.cholesky import cholesky, pitch_for
from bnbqcqp.backends.lanes import aligned, padded
from bnbqcqp.support.arrays import Floats

REPEATS = 30


def milliseconds(factor: Callable[[Floats], object], matrix: Floats) -> float:
    work, times = aligned(matrix.size).reshape(matrix.shape), []
    for _ in range(REPEATS):
        work[:] = matrix
        began = time.perf_counter()
        factor(work)
        times.append(time.perf_counter() - began)
    return 1e3 * min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orders", nargs="*", type=int, default=(134, 302, 991))
    threadpool_limits(1)
    print("BLAS kernels:", *{library.get("architecture") for library in threadpool_info()})
    print("| order | ours (ms) | LAPACK (ms) |\n|---|---|---|")
    for order in parser.parse_args().orders:
        root = np.random.default_rng(0).normal(size=(order, 2 * order))
        matrix = root @ root.T
        wider = np.eye(padded(order), pitch_for(order))
        wider[:order, :order] = matrix
        ours = milliseconds(lambda work: cholesky(work.reshape(-1), len(work), *work.shape), wider)
        theirs = milliseconds(lambda work: dpotrf(work.T, lower=1, clean=0, overwrite_a=1), matrix)
        print(f"| {order} | {ours:.3f} | {theirs:.3f} |")


if __name__ == "__main__":
    main()
