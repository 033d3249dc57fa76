"""SDPs whose data are polynomials in a few parameters, and a local solver that also moves those.

For fixed parameters such a program is an SDP of `backends.sdp`. Moving the parameters along the same
interior-point path finds a local solution in the time of a few such solves. `bench/sdp_solvers.py --local`
times it against Ipopt on the Cholesky form.
"""
