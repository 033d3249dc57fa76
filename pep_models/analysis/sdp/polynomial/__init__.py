"""SDPs whose data are polynomials in a few parameters, and the domain of those parameters."""
