"""Restrictions of a model's worst case, which give it slack in boxes where it has none.

A lower bound on a box is one worst case that is feasible on all of it, with room to spare in every
inequality. Where two iterates can coincide, as at a step of 0, their gradients must agree and there is no
such room. So the worst case is restricted until the inequalities without room hold identically. A restriction
can only lower the worst case, so a lower bound for it holds for the model.
"""
