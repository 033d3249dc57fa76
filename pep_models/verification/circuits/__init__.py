"""Proved bounds on piecewise affine functions and their products, over convex sets of inputs.

circuit          such a function as a straight-line program
regions          the convex sets of its inputs, and their parts in a box
polytope         a polyhedron as such a set
affine_forms     encloses the value of each gate
encloser         walks through a circuit with those forms
longest          bounds the length of an enclosed vector
products         bounds a metric from the forms of its gates
lipschitz        bounds operator norms and Lipschitz constants
slope_map        reads from a circuit how one residual gives the next
contraction      proves the rates of that map
carry            finds the iterations that all apply it
tail             carries an early residual to the last iteration
ending           bounds a metric from what is known of the last iteration
circuit_bounds   the best of these bounds on a box
decoupled        bounds a quadratic function of many small blocks by an SDP
sparsity         gives that SDP the inequalities of a penalty on single entries
network          what is left of it on a box, and the bound from an SDP's multipliers
substitution     builds that network, with bounds on its steps
"""
