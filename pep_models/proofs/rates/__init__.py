"""Linear rates by a Lyapunov function, for a model on which `set_lyapunov` was called.

closure   whether the iteration maps its state to itself
system    the certificates of a rate, in exact arithmetic
least     the least rate that has one
"""
