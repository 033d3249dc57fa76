"""The parts of the solver that a modelling layer builds on. Each module only names them.

`pep_models` imports these, and the data and helpers that need no solver: `problem`, `quadratics`, `options`,
`result`, `formats`, `command_line` and `support`. A contract in pyproject.toml keeps it from all else, so
the rest can move freely. Unlike the names in `bnbqcqp` itself, these may change between releases.
"""
