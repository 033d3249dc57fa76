"""Everything that a reader of a proof must trust. It uses the standard library alone, and no floating point.

formulas      reads a formula, and evaluates it exactly
polynomials   in the parameters, with rational coefficients
classes       the inequalities of each class of functions
hypotheses    the facts that a statement gives
guarantee     one method has a worst case of at most b
rate          a Lyapunov function falls by a factor in each iteration
positivity    a matrix of polynomials is PSD on a box
leaves        every method in one small box has a worst case of at least a
optimality    those boxes cover the whole box
limits        how large a file may be
"""
