"""The semidefinite programs of PEPs: accurate solves, and data that are polynomials in parameters."""
