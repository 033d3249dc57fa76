"""Points, expressions, parameters and constraints, and a model as plain data."""
