"""Every check on which a claim rests, and its tolerances. docs/reference/bounds.md says what the claims mean.

Solvers elsewhere propose points and multipliers. Nothing here trusts them: a function returns what its
arguments prove, which may be nothing. Each module's docstring states its inequality. Read the first group,
and then any other by itself.

The common ground
    tolerances       the shared tolerances; any other stands beside its check
    exact            sums of products without cancellation error
    decimals         which numbers stand for others that round to them
    remainders       whether a slope along a variable without a bound is only the multipliers' rounding
    rational         whether a singular matrix is PSD
Points
    feasibility      what counts as a feasible point
    lifted           the same for a model with quotients, roots and maxima
    rays             what counts as a proof of unboundedness
    consistency      no bound lies above a feasible point in its box
Boxes
    intervals        interval arithmetic, rounded outwards
    propagation      shrinks a box by its rows, or shows it empty
    ranges           exact ranges of functions, for presolve
    ellipsoids       bounds from a strictly convex row
    minimisers       where a variable that is in no row can be optimal
The linear relaxation
    linear           bounds, Farkas rays and tightening from an LP's multipliers
    squares          a sum of squares below a convex form
    objective_grid   rounds up a bound on an objective of integers
The dense Shor relaxation
    shor_frame       the coordinates of a box
    shor_bound       the bound, and the ellipsoid of better points
    shor_outside     the part of the bound from variables outside the matrix
    shor_tangents    planes that support a convex row
The sparse relaxation
    semidefinite     whether a matrix is PSD, and its factors
    curvature        a diagonal matrix below a Hessian
    lagrangian       the bound, and tightening from it
The cover relaxation
    cover            the margins of a dual point, and the bound
"""
