"""Models with products of any degree, quotients, roots, abs, maxima and norms, as QCQPs.

`Model`, the file readers and the bridges all build their expressions in a `Graph`, and `lift` turns them into
one `Problem`. docs/internals/lifting.md lists the rows that each operation gets.
"""

from bnbqcqp.lifting.assembly import lift
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.terms import Terms

__all__ = ["Graph", "Terms", "lift"]
