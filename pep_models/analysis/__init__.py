"""From a model to a solved SDP: compile, normalise, solve, and recover the worst case."""
