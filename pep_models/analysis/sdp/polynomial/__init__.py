"""Products of parameters, and the domain of those parameters."""
