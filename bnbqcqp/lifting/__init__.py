"""Models with products of any degree, quotients, roots, abs, maxima and norms, as QCQPs.

`Model`, the NL reader and the bridges all build their expressions in a `Graph`, and `lift` turns them into
one `Problem`. docs/manual/modelling.md lists the rows that each operation gets.
"""

from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.reformulation import lift

__all__ = ["Graph", "lift"]
