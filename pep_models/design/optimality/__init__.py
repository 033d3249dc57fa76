"""The global stage with an exact proof: each box that closes becomes a leaf that `proofs.checker` accepts.

dual_points   the search's dual point as a worst case with certificates, in floats
recording     the search, which records its splits and rounds its leaves
writer        the file
"""
