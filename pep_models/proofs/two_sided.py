"""The theorem of an optimality proof: one method's guarantee, and a lower bound for all the others."""

from pep_models.proofs.checker.classes import CLASSES
from pep_models.proofs.checker.hypotheses import sufficiency_of
from pep_models.proofs.checker.optimality import ONE_SIDED, LowerBound
from pep_models.proofs.checker.span import Span
from pep_models.proofs.rendering import Setting

CHAIN = (
    "The function is a quadratic plus the Moreau envelope of the maximum of those pieces. Exact arithmetic "
    "shows that the pieces form a chain, of which each step can reveal only the next one."
)
ONE_SIDED_NOTE = (
    "Where the metric holds a value whose gradient nothing uses, the inequalities that bound that value from "
    "below are left out. The function that interpolates the other samples is at least that high there."
)
PREFIX_NOTE = (
    "Some boxes are ruled out by their first steps alone, whatever follows in the span of the gradients. "
    "Their samples give affine pieces, and the file gives further ones."
)


def two_sided_theorem(setting: Setting, claim: LowerBound) -> str:
    notation, statement, header = setting.notation, setting.statement, claim.header
    block, paragraph = notation.block, notation.paragraph
    names = ", ".join(map(setting.math, statement["parameters"]))
    loose = [name for name, function in statement["functions"].items() if not sufficiency_of(function)]
    among = "which are among those of (b)" if claim.holds_the_method() else "which lie outside the set of (b)"
    dimension = max(1, len(statement["vectors"]))
    constraints = list(map(setting.condition, header["constraints"]))
    parts = [
        paragraph(f"Theorem. A method is a choice of the real parameters {names}."),
        block("An instance for it consists, in a real Hilbert space, of", setting.unknowns()),
        block("with the points", setting.points()),
        *(block(f"and of {name}, {kind}, {has}", lines) for name, kind, has, lines in setting.objects()),
        block("such that", setting.conditions()),
        block(f"(a) For the parameters, {among},", setting.definitions(statement["parameters"].items())),
        block("every instance, in any dimension, has", [setting.bounded(statement["bound"])]),
        block("(b) For all parameters in the box", _sides(setting, claim))
        or paragraph("(b) For all real parameters,"),
        block("that meet the constraints", constraints),
        block(
            f"and in each dimension from {dimension} on, some {'relaxed ' * bool(loose)}instance has",
            [setting.bounded(header["lower_bound"], above=False)],
        ),
    ]
    if not claim.box:
        parts.append(paragraph(_beyond_the_parameters(setting, Span(statement))))
    if loose:
        parts += [
            block(
                f"In a relaxed instance, the samples of {', '.join(map(setting.function, loose))} need not "
                "come from a member of the class. They only meet its inequalities:",
                [*(line for name in loose for _, line in setting.rules(name)), setting.legend()],
            ),
            paragraph(
                "These are necessary, but not known to be sufficient. So (b) says that they cannot prove a "
                "better guarantee for any method in the box. The true worst case may be lower."
            ),
        ]
    if header.get("potential"):
        parts.append(
            paragraph(
                "Each step has a function of its own here, and only the terms of a potential function link "
                "the steps. So (b) limits what that potential can prove, not what a method can achieve."
            )
        )
    return "".join(parts)


def _beyond_the_parameters(setting: Setting, span: Span) -> str:
    start, centre = (setting.math(sample["x"]) for sample in (span.samples[0], span.minimiser))
    function = setting.function(span.name)
    if span.shift:
        function += f" plus {setting.math(f'{span.shift / 2}')} times the squared distance to {centre}"
    return (
        f"One instance serves all parameters. It gives the same bound for every method, adaptive or not, "
        f"that starts at {start}, takes at most {span.steps} gradients of {function}, and keeps each point "
        f"in {start} plus the span of the gradients that it has taken so far."
    )


def lower_bound_proof(setting: Setting, claim: LowerBound) -> str:
    """The argument and the size of the tree. The leaves stay in the file."""
    sources = [
        f"{setting.function(name)}:  {CLASSES[function['class']].source}"
        for name, function in setting.statement["functions"].items()
        if sufficiency_of(function)
    ]
    paragraph, arguments = setting.notation.paragraph, claim.arguments
    if not claim.box:
        return paragraph(
            "Proof of (b). The proof file gives the Gram matrix and the heights of some affine pieces, in "
            f"fractions. {CHAIN} The metric is then at least the bound wherever a method can be."
        )
    notes = [ONE_SIDED_NOTE] * (ONE_SIDED in arguments)
    notes += [f"{PREFIX_NOTE} {CHAIN}"] * any(isinstance(argument, int) for argument in arguments)
    tree = (
        f"Proof of (b). A tree of {claim.leaves - 1:,} splits cuts the box into {claim.leaves:,} smaller "
        "ones. For each that holds a method, the proof file gives a Gram matrix and values that are "
        "polynomials in the parameters, with rational coefficients. Sums of squares show, in exact "
        "arithmetic, that on the whole of that box the matrix is PSD, all conditions and all inequalities "
        "of the classes hold, and the metric reaches the bound."
    )
    return "".join(map(paragraph, [tree, *notes])) + setting.notation.block(
        "Samples that meet these inequalities come from a member of the class:", sources
    )


def _sides(setting: Setting, claim: LowerBound) -> list[str]:
    lines, between = [], f" {setting.notation.relations[0]} "
    for name in setting.statement["parameters"] if claim.box else ():
        lower, upper = claim.header["box"][name]
        lines.append(setting.notation.math(between.join(map(setting.formula, [lower, name, upper]))))
    return lines
