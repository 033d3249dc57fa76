"""Facial reduction in exact arithmetic: certificates whose matrices must be singular.

An instance that meets a certificate with equality forces it onto a face of the cones. The slack vanishes on
the range of the instance's Gram matrix, a matrix's multiplier on the range of that matrix, and an inequality
with room to spare has the weight 0. Such an instance is the worst case, if the bound is to be tight. Or it is
a direction in which instances grow for free, such as a shift of a saddle point together with the iterates.

Rounding leaves the face, and then the cone. So the ranges are recognised as rational subspaces, and vanishing
on them becomes further equations, which are cancelled exactly like those of the function values. What remains
of each matrix is definite, and has room for rounding. A wrong guess only gives a proof that is rejected.
"""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
from scipy import linalg

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.degeneracy import spanning_rows
from pep_models.proofs.checker.formulas import Form, Tree, add, evaluate, parse
from pep_models.proofs.checker.hypotheses import Fact
from pep_models.proofs.elimination import solve_exactly
from pep_models.proofs.margin import NO_MARGIN, Widest, blocks_of, widest_margin
from pep_models.proofs.polishing import polished
from pep_models.proofs.recognition import Guess, recognise
from pep_models.proofs.snapping import DRIFT
from pep_models.proofs.system import ORDER, System, Unknown, matrix_of

MOST_FACES = 4  # one face can expose another
NOISE = 1e-4  # an instance's eigenvalue or slack below this share of the largest counts as 0
SEPARATION = 1e3  # and so does one that is not this many times the certificate's in the same direction
STILL = 1e-3  # a sum this small beside its terms is taken for 0

# By its pivot, each vector of a basis that is 1 at its own pivot and 0 at the others.
Kernel = dict[int, dict[int, Fraction]]
Vectors = Callable[[], Iterable[Form]]


def deepest(
    system: System, vectors: Vectors, worst: tuple[Floats, Floats] | None = None
) -> tuple[System, Widest]:
    """The least face that holds all certificates of any bound, and the widest margin on it.

    With the multipliers and the weights of the `worst` case, only the tight certificates count.
    """
    found = (worst and _narrowed(system, *worst, tuple)) or (system, widest_margin(system.sdp))
    for _ in range(MOST_FACES):
        system, widest = found
        if widest.is_inside or not widest.is_on_a_face:
            break
        if not (smaller := _narrowed(system, widest.x, widest.weights, vectors)):
            break
        found = smaller
    return found


def _narrowed(system: System, x: Floats, weights: Floats, vectors: Vectors) -> tuple[System, Widest] | None:
    """A face without certificates may come from too few digits, as with 2/3 for 81/121."""
    found = None
    for is_polished in (False, True):
        if not (
            face := _on_face(
                system, *(polished(system.sdp, x, weights) if is_polished else (x, weights)), vectors
            )
        ):
            break
        found = face, (widest := widest_margin(face.sdp))
        if widest.is_inside or (widest.is_on_a_face and widest.scale > NO_MARGIN):
            break
    return found


def interior(system: System, vectors: Vectors) -> tuple[System, Widest] | None:
    """`deepest`, if it ends well inside the cones."""
    found = deepest(system, vectors)
    return found if found[1].is_inside else None


def _on_face(system: System, x: Floats, weights: Floats, vectors: Vectors) -> System | None:
    """The face that a complementary pair for `system.sdp` lies on; None if that is the whole cone.

    The instance is expected to leave some of the `vectors` at 0, which pins down entries that are not short.
    """
    sdp = system.sdp
    slacks, instances = blocks_of(sdp, sdp.matrix @ np.append(x, 1.0)), blocks_of(sdp, weights, dual=True)
    spare = (weights @ sdp.matrix)[: sdp.signed]
    top = max(np.abs(part).max(initial=0.0) for part in (*slacks, x[: sdp.signed])) or 1.0
    size = max(np.abs(part).max(initial=0.0) for part in (*instances, spare)) or 1.0

    def is_exposed(instance: Floats, certificate: Floats) -> Any:
        return instance / size > np.maximum(NOISE, SEPARATION * certificate / top)

    kernels: dict[str | None, Kernel] = {}
    for (label, places, units), slack, instance in zip(system.blocks(), slacks, instances, strict=True):
        values, axes = np.linalg.eigh(instance)
        if len(exposed := axes.T[is_exposed(values, (slack @ axes * axes).sum(axis=0))]):
            basis = _exact_basis(exposed, places, units, [] if label else list(vectors()))
            kernels.setdefault(label, {}).update(basis)
    unused = {
        system.unknowns[k].label for k in system.order[: sdp.signed][is_exposed(spare, x[: sdp.signed])]
    }
    if not kernels and not unused:
        return None
    unknowns = [
        _within(unknown, kernels.get(unknown.label, {}), system, kernels.get(None, {}))
        for unknown in system.unknowns
        if unknown.label not in unused
    ]
    face = system.restricted(sorted(unknowns, key=lambda unknown: ORDER[unknown.relation]))
    face.kernel = [*system.kernel, *kernels.get(None, {}).values()]
    return face


def symmetries(system: System, vectors: Vectors) -> Iterator[dict[Any, Fraction]]:
    """Shifts of the vectors, or of the scalars, that change no form beyond rounding."""
    scalars = [atom for atom in system.cancelled if isinstance(atom, str)]
    for places, rows in (
        (range(system.size), system.vector_rows),
        (scalars, matrix_of([u.at(system.rate) for u in system.unknowns], scalars).T),
    ):
        products = (rows @ rows.T).toarray()
        used = np.flatnonzero(products.diagonal())
        if count := len(used) - int(spanning_rows(rows, used).sum()):
            units = 1 / np.sqrt(products.diagonal()[used])
            axes = np.linalg.eigh(products[np.ix_(used, used)] * np.outer(units, units))[1]
            hints = [] if places is scalars else list(vectors())
            yield from _exact_basis(axes.T[:count], [places[k] for k in used], units, hints).values()


def _within(unknown: Unknown, own: Kernel, system: System, of_slack: Kernel) -> Unknown:
    """With an atom for each entry of  matrix @ kernel. The entries in a pivot's row are then left free."""
    form, slope = (_slack_within(part, system, of_slack) for part in (unknown.form, unknown.slope))
    if unknown.relation == "is PSD":
        for pivot, vector in own.items():
            for i, j in (unknown.place, unknown.place[::-1]):
                add(form, {f"kernel {pivot} {i} of {unknown.label}": vector.get(j, Fraction(0))})
    is_free = not own.keys().isdisjoint(unknown.place)
    return unknown._replace(form=form, slope=slope, relation="= 0" if is_free else unknown.relation)


def _slack_within(form: Form, system: System, kernel: Kernel) -> Form:
    within: Form = {}
    spanning = set(system.vectors)
    for atom, weight in form.items():
        if isinstance(atom, str) or not atom:
            within[atom] = weight
        elif not system.flat.isdisjoint(atom):
            within[f"flat {atom}"] = weight
        elif spanning.issuperset(atom):
            if kernel.keys().isdisjoint(atom):
                within[atom] = weight
            for pivot, vector in kernel.items():
                for i, j in (atom, atom[::-1]):
                    if j in vector:
                        add(within, {f"kernel {pivot} {i}": vector[j] * weight})
    return within


def _exact_basis(rows: Floats, places: list[Any], units: Floats, vectors: list[Form]) -> Kernel:
    """Of the span of `rows`, whose columns stand for `places` and are measured in `units`."""
    pivots = linalg.qr(rows, pivoting=True)[2][: len(rows)]
    kernel = {}
    for pivot, row in zip(pivots, np.linalg.solve(rows[:, pivots], rows), strict=True):
        sizes = units / units[pivot]
        shares = {(places[k],): float(row[k] * sizes[k]) for k in range(len(row)) if k not in pivots}
        own = {(place,): size for place, size in zip(places, sizes.tolist(), strict=True)}
        guesses = {atom: recognise(share, own[atom]) for atom, share in shares.items()}
        exact = _exactly(shares, guesses, (places[pivot],), vectors)
        kernel[places[pivot]] = {places[pivot]: Fraction(1)} | {k: w for (k,), w in exact.items() if w}
    return kernel


def _exactly(shares: dict[Any, float], guesses: dict[Any, Guess], pivot: Any, vectors: list[Form]) -> Form:
    """Short fractions, corrected so that a vector which the direction hardly moves stays still."""
    short = {atom: guess.fraction for atom, guess in guesses.items()}
    equations = []
    for vector in vectors:
        own = {atom: weight for atom, weight in vector.items() if short.get(atom)}
        moves = [float(vector.get(pivot, 0)), *(float(w) * shares[atom] for atom, w in own.items())]
        if own and abs(sum(moves)) <= STILL * sum(map(abs, moves)):
            rest = vector.get(pivot, 0) + sum(w * short[atom] for atom, w in own.items())
            is_rounding = abs(rest) <= DRIFT * sum(map(abs, moves))  # which `snapping` takes out
            equations.append(add(own, {(): Fraction(0 if is_rounding else rest)}))
    changes = solve_exactly(equations, lambda atom: abs(shares[atom]) * guesses[atom].chance)
    return {atom: share + changes.get(atom, 0) for atom, share in short.items()}


def vectors_of(facts: Iterable[Fact]) -> Iterator[Form]:
    """Those whose inner products the facts take, and the differences of the samples that they relate."""
    seen = set()
    for formula, names in chain.from_iterable(row for fact in facts for row in fact.entries):
        differences = [add(dict(names[f"{k}i"]), names[f"{k}j"], -1) for k in "xg" if f"{k}j" in names]
        for vector in chain(differences, (evaluate(tree, names) for tree in _factors(parse(formula)))):
            if (key := frozenset(vector.items())) not in seen:
                seen.add(key)
                yield vector


def _factors(tree: Tree) -> Iterator[Tree]:
    if tree.kind in ("inner", "norm"):
        yield from tree.parts
    else:
        yield from chain.from_iterable(map(_factors, tree.parts))
