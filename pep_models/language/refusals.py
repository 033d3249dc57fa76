"""What a PEP cannot state, and the way around it."""

from bnbqcqp.support.errors import InputError


def adaptive_step(what: str) -> InputError:
    return InputError(
        f"{what} is not linear in the inner products and the function values, so a PEP cannot state it. For "
        "a step that depends on them, such as Polyak's, fix the step as a number gamma and state its rule as "
        "a condition, as in add_constraint(gamma * g ** 2 == f(x) - f_star). Then maximise the worst case "
        "over gamma. For a line search, use exact_linesearch_step"
    )


def nonlinear_function() -> InputError:
    return InputError(
        "a power, a root or another function of an expression is not linear in the inner products and the "
        "function values, so a PEP cannot state it. Use squared norms, and take the root of the result. For "
        "s <= sqrt(e), write add_psd_matrix([[e, s], [s, 1]]); for abs(e) <= s, two conditions. For its "
        "value in the worst case, call eval() after solve()"
    )


def unknown_constant(name: str) -> InputError:
    return InputError(
        f"{name} must be a number: the inequalities of a class are in general not polynomial in its "
        f"constants, so these cannot be unknown. Build the model for each of several values of {name}, or "
        "rescale the function so that the unknown moves into the steps"
    )
