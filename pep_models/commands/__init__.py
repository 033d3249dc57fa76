"""The sub-commands of `bnbpep`. Each has `add_arguments` and `run`, and imports little before `run`.

They import inside functions, so that `--help` and `check` do not wait for NumPy, SciPy and numba.
"""
