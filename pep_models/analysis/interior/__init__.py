"""The interior-point method that solves a `Factored` program, and that can move its parameters on the way.

Its Newton system is in the multipliers, so it suits a working set of inequalities. It keeps the Gram matrix
as a factor, the *frame*, and computes with the points in that frame. Cancellation then costs the digits of a
vector and not those of its square, and a value of 1e-10 is found to the same relative accuracy as one of 1.
"""
