"""What the checker believes about each class of functions or operators.

A guarantee needs rules that are necessary: they hold for any samples of any member of the class. A lower
bound on a worst case needs them to be sufficient too: samples that meet them belong to a member. `source`
says where that is proved. A class without one has rules that are only known to be necessary.

Sample i has the point xi, the (sub)gradient or image gi, and the value fi. A rule ranges over
    each:      every sample i
    pairs:     all distinct samples i and j
    centred:   the same, where gi is listed as "0"
    adjoint:   every sample i, and every sample j of the adjoint
    blocks:    all distinct samples, in each block of a partition; pi is the part of gi in that block
    matrix:    entry (i, j) of one matrix over all samples; "adjoint matrix" is over those of the adjoint
and applies when the file gives its `optional` constant, if it names one.

The rules of a `linear` class, but for a centred one, are bilinear in the pairs (xi - center, gi). So if they
hold for some pairs, they hold for all linear combinations of those.
"""

from typing import NamedTuple


class Rule(NamedTuple):
    name: str
    over: str
    formula: str
    relation: str = "<= 0"  # or "= 0", or "is PSD"
    optional: str | None = None
    meaning: str = ""  # what an optional rule adds to the class's meaning
    exact: bool = True  # false for an optional rule with which the class's source no longer applies


class Class(NamedTuple):
    meaning: str
    constants: tuple[str, ...]
    rules: tuple[Rule, ...]
    positive: tuple[str, ...] = ()  # what the rules need of the constants
    source: str = ""
    exact_if_positive: tuple[str, ...] = ()  # what the source needs of them
    linear: bool = False


VECTOR_CONSTANTS, SCALAR_CONSTANTS = ("center", "v"), ("infimum",)
SIGNED_CONSTANTS = ("mu",)  # The others are at least 0, but for an `L` that is the largest eigenvalue.

_SMOOTH_SOURCE = "Taylor, Hendrickx and Glineur, arXiv:1502.05666"
_CONVEX_SOURCE = "Taylor, Hendrickx and Glineur, arXiv:1512.07516"
_INFIMUM_SOURCE = f"{_CONVEX_SOURCE}; with a lower bound, Drori and Shamir, ICML 2020, Theorem 7"
_OPERATOR_SOURCE = "Ryu, Taylor, Bergeling and Giselsson, arXiv:1812.00146"
_LINEAR_SOURCE = "Bousselmi, Hendrickx and Glineur, arXiv:2302.08781"

_TANGENT = "fj - fi + <gj, xi - xj>"
_CONVEX = Rule("convexity", "pairs", _TANGENT)
_BOUNDED = Rule("bounded", "each", "|gi|^2 - M*M", "<= 0", "M", ", with subgradients of norm at most {M}")
_SMOOTH_CONVEX = Rule("interpolation", "pairs", f"{_TANGENT} + |gi - gj|^2/(2*L)")
_CURVED = f"{_SMOOTH_CONVEX.formula} + mu*L/(2*(L - mu))*|xi - xj - (gi - gj)/L|^2"
_SMOOTH = Rule(
    "interpolation", "pairs", "fj - fi + <gi + gj, xi - xj>/2 + |gi - gj|^2/(4*L) - L/4*|xi - xj|^2"
)
_MONOTONE = Rule("monotonicity", "pairs", "mu*|xi - xj|^2 - <gi - gj, xi - xj>")
_COCOERCIVE = Rule("cocoercivity", "pairs", "beta*|gi - gj|^2 - <gi - gj, xi - xj>")
_LIPSCHITZ = Rule(
    "lipschitz", "pairs", "|gi - gj|^2 - L*L*|xi - xj|^2", "<= 0", "L", ", with Lipschitz constant {L}"
)
_NORM = Rule("norm", "matrix", "L*L*<xi, xj> - <gi, gj>", "is PSD")
_GRADIENT = "whose gradient has Lipschitz constant {L}"

CLASSES = {
    "ConvexFunction": Class("a closed, proper and convex function", (), (_CONVEX,), (), _CONVEX_SOURCE),
    "StronglyConvexFunction": Class(
        "a closed and proper function, strongly convex with modulus {mu}",
        ("mu",),
        (Rule("convexity", "pairs", f"{_TANGENT} + mu/2*|xi - xj|^2"),),
        source=_SMOOTH_SOURCE,
    ),
    "ConvexLipschitzFunction": Class(
        "a closed, proper and convex function", (), (_CONVEX, _BOUNDED), source=_CONVEX_SOURCE
    ),
    "WeaklyConvexLipschitzFunction": Class(
        "a weakly convex function with modulus {rho}",
        ("rho",),
        (Rule("weak_convexity", "pairs", f"{_TANGENT} - rho/2*|xi - xj|^2"), _BOUNDED),
    ),
    "SmoothConvexFunction": Class(
        f"a convex function {_GRADIENT}", ("L",), (_SMOOTH_CONVEX,), ("L",), _SMOOTH_SOURCE
    ),
    "SmoothConvexLipschitzFunction": Class(
        f"a convex function {_GRADIENT}", ("L",), (_SMOOTH_CONVEX, _BOUNDED), ("L",), _CONVEX_SOURCE
    ),
    "SmoothStronglyConvexFunction": Class(
        "a differentiable function with curvature between {mu} and {L}",
        ("mu", "L"),
        (Rule("interpolation", "pairs", _CURVED),),
        ("L", "L - mu"),
        _SMOOTH_SOURCE,
    ),
    "SmoothFunction": Class(
        f"a function {_GRADIENT}",
        ("L",),
        (
            _SMOOTH,
            Rule(
                "lower_bound",
                "each",
                "infimum - fi + |gi|^2/(2*L)",
                optional="infimum",
                meaning=", and whose values are all at least {infimum}",
            ),
        ),
        ("L",),
        _INFIMUM_SOURCE,
    ),
    "SmoothQuadraticLojasiewiczFunctionCheap": Class(
        f"a function {_GRADIENT}, and which meets the Polyak-Lojasiewicz inequality with constant {{mu}}",
        ("mu", "L"),
        (
            _SMOOTH,
            Rule("lojasiewicz", "centred", "fj - fi - |gj|^2/(2*mu)"),
            Rule("lower_bound", "centred", "fi - fj + |gj|^2/(2*L)"),
        ),
        ("mu", "L"),
    ),
    # The next two are sufficient only if they are stated for every sample whose gradient happens to be 0.
    "ConvexQGFunction": Class(
        "a convex function that exceeds its minimum by at most {L} times half the squared distance to its "
        "minimisers",
        ("L",),
        (_CONVEX, Rule("growth", "centred", f"{_TANGENT} + |gj|^2/(2*L)")),
        ("L",),
    ),
    "RsiEbFunction": Class(
        "a function that meets the restricted secant inequality with constant {mu}, and the upper error "
        "bound with constant {L}, about each stationary point below",
        ("mu", "L"),
        (
            Rule("secant", "centred", "mu*|xj - xi|^2 - <gj, xj - xi>"),
            Rule("error_bound", "centred", "|gj|^2 - L*L*|xj - xi|^2"),
        ),
    ),
    "BlockSmoothConvexFunctionCheap": Class(
        "a convex function whose gradient has, along the blocks of {partition}, the Lipschitz constants {L}",
        (),
        (Rule("block", "blocks", f"{_TANGENT} + |pi - pj|^2/(2*L)"),),
    ),
    "ConvexIndicatorFunction": Class(
        "the indicator of a closed convex set",
        (),
        (
            Rule("value", "each", "fi", "= 0"),
            Rule("convexity", "pairs", "<gj, xi - xj>"),
            Rule("diameter", "pairs", "|xi - xj|^2 - D*D", "<= 0", "D", ", of diameter at most {D}"),
            Rule("radius", "each", "|xi - center|^2 - R*R", "<= 0", "R", ", within {R} of {center}"),
        ),
        source=_CONVEX_SOURCE,
    ),
    "ConvexSupportFunction": Class(
        "the support function of a closed convex set",
        (),
        (
            Rule("value", "each", "<gi, xi> - fi", "= 0"),
            Rule("convexity", "pairs", "<xj, gi - gj>"),
            _BOUNDED._replace(meaning=" within {M} of the origin"),
        ),
        source=_CONVEX_SOURCE,
    ),
    "SmoothStronglyConvexQuadraticFunction": Class(
        "a quadratic function with curvature between {mu} and {L}, stationary at {center}",
        ("mu", "L", "center"),
        (
            Rule("value", "centred", "fj - fi - <gj, xj - xi>/2", "= 0"),
            Rule("symmetry", "pairs", "<xi - center, gj> - <xj - center, gi>", "= 0"),
            Rule("spectrum", "matrix", "<L*(xi - center) - gi, gj - mu*(xj - center)>", "is PSD"),
        ),
        source=_LINEAR_SOURCE,
        linear=True,
    ),
    "MonotoneOperator": Class(
        "a monotone operator",
        (),
        (Rule("monotonicity", "pairs", "-<gi - gj, xi - xj>"),),
        source=_OPERATOR_SOURCE,
    ),
    "StronglyMonotoneOperator": Class(
        "a strongly monotone operator with modulus {mu}", ("mu",), (_MONOTONE,), source=_OPERATOR_SOURCE
    ),
    "CocoerciveOperator": Class(
        "a cocoercive operator with constant {beta}",
        ("beta",),
        (_COCOERCIVE,),
        source=_OPERATOR_SOURCE,
        exact_if_positive=("beta",),
    ),
    "LipschitzOperator": Class("an operator", (), (_LIPSCHITZ,), source=_OPERATOR_SOURCE),
    "NegativelyComonotoneOperator": Class(
        "a negatively comonotone operator with constant {rho}",
        ("rho",),
        (Rule("comonotonicity", "pairs", "-rho*|gi - gj|^2 - <gi - gj, xi - xj>"),),
    ),
    "NonexpansiveOperator": Class(
        "a nonexpansive operator",
        (),
        (
            Rule("nonexpansive", "pairs", "|gi - gj|^2 - |xi - xj|^2"),
            Rule(
                "displacement",
                "each",
                "|v|^2 - <xi - gi, v>",
                optional="v",
                meaning=" with the infimal displacement vector {v}",
                exact=False,
            ),
        ),
        source=_OPERATOR_SOURCE,
    ),
    "LipschitzStronglyMonotoneOperatorCheap": Class(
        "a strongly monotone operator with modulus {mu}", ("mu",), (_MONOTONE, _LIPSCHITZ)
    ),
    "CocoerciveStronglyMonotoneOperatorCheap": Class(
        "a strongly monotone operator with modulus {mu}, cocoercive with constant {beta}",
        ("mu", "beta"),
        (_MONOTONE, _COCOERCIVE),
    ),
    "LinearOperator": Class(
        "a linear operator of norm at most {L}",
        ("L",),
        (
            _NORM,
            _NORM._replace(name="adjoint_norm", over="adjoint matrix"),
            Rule("adjoint", "adjoint", "<xi, gj> - <gi, xj>", "= 0"),
        ),
        source=_LINEAR_SOURCE,
        linear=True,
    ),
    "SkewSymmetricLinearOperator": Class(
        "a skew-symmetric linear operator of norm at most {L}",
        ("L",),
        (
            _NORM,
            Rule("diagonal", "each", "<xi, gi>", "= 0"),
            Rule("skew", "pairs", "<xi, gj> + <xj, gi>", "= 0"),
        ),
        source=_LINEAR_SOURCE,
        linear=True,
    ),
    "SymmetricLinearOperator": Class(
        "a symmetric linear operator with eigenvalues between {mu} and {L}",
        ("mu", "L"),
        (
            Rule("symmetry", "pairs", "<xi, gj> - <xj, gi>", "= 0"),
            Rule("spectrum", "matrix", "<L*xi - gi, gj - mu*xj>", "is PSD"),
        ),
        source=_LINEAR_SOURCE,
        linear=True,
    ),
}
