"""Proved bounds on piecewise affine functions and their products, over convex sets of inputs.

circuit          such a function as a straight-line program
regions          the convex sets of its inputs, and their parts in a box
polytope         a polyhedron as such a set
affine_forms     encloses its values
lipschitz        bounds operator norms and Lipschitz constants
longest          bounds the length of an enclosed vector
contraction      carries a bound along a chain of vectors
circuit_bounds   bounds products of its gates on a box
network          what is left of it on a box, and the bound from an SDP's multipliers
substitution     builds that network, with bounds on its steps
"""
