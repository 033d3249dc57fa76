"""A proof that the checker has accepted, and its file."""

import json
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from pep_models.proofs.checker.guarantee import Decomposition, check
from pep_models.proofs.checker.optimality import LowerBound
from pep_models.proofs.checker.rate import check_rate
from pep_models.proofs.files import FORMAT, RATE_FORMAT, Path, node_line, opened, write_optimality_proof
from pep_models.proofs.notation import Latex, Text
from pep_models.proofs.rate_text import rate_proof, rate_setting, rate_theorem
from pep_models.proofs.rendering import Setting, guarantee_proof, guarantee_theorem
from pep_models.proofs.two_sided import lower_bound_proof, two_sided_theorem
from pep_models.proofs.workers import check_tree


class NoProofError(InputError):
    """The guarantee may hold, but no exact proof of it was found."""


class Proof:
    """Making one checks `document`. `slack_rank` is the numerical rank of the slack before rounding."""

    def __init__(self, document: dict[str, Any], slack_rank: int | None = None) -> None:
        self._decomposition = check(document)
        self.document, self.slack_rank = document, slack_rank

    @property
    def bound(self) -> Fraction:
        """What the metric is proved not to exceed."""
        return self._decomposition.bound

    @property
    def lower_bound(self) -> Fraction | None:
        """What an optimality proof shows of every method in its box; None for a guarantee alone."""
        return None

    @property
    def multipliers(self) -> dict[str, Any]:
        """The weight of each fact that is used: a fraction, or a table of them for a matrix."""
        return _weights(self._decomposition, self.document["multipliers"])

    @property
    def support(self) -> tuple[str, ...]:
        """The labels of the facts that are used."""
        return tuple(self.multipliers)

    def theorem(self) -> str:
        """The statement, as plain text."""
        return guarantee_theorem(Setting(self.document["statement"], Text()))

    def text(self) -> str:
        """The theorem, the inequalities with their weights, and the sum of squares that remains."""
        return self._whole(Text())

    def latex(self) -> str:
        """The same as `text`, for a document that loads amsmath and amssymb."""
        return self._whole(Latex())

    def _whole(self, notation: Text) -> str:
        setting = Setting(self.document["statement"], notation)
        return f"{guarantee_theorem(setting)}\n{guarantee_proof(setting, self._decomposition)}"

    def save(self, path: Path) -> None:
        """Write the file that `load` and `bnbpep check` read."""
        write_atomically(path, (json.dumps(self.document, indent=1, ensure_ascii=False) + "\n").encode())


class RateProof(Proof):
    """Of a linear rate, which is its `bound`. A label begins with `positivity.` or `decrease.`."""

    def __init__(self, document: dict[str, Any]) -> None:
        self._checked = check_rate(document)
        self.document, self.slack_rank = document, None

    @property
    def bound(self) -> Fraction:
        return self._checked.rate

    @property
    def multipliers(self) -> dict[str, Any]:
        return {
            f"{claim}.{label}": weight
            for claim, decomposition in self._checked.claims.items()
            for label, weight in _weights(decomposition, self.document["multipliers"][claim]).items()
        }

    def theorem(self) -> str:
        return rate_theorem(rate_setting(self.document["statement"], Text()))

    def _whole(self, notation: Text) -> str:
        setting = rate_setting(self.document["statement"], notation)
        return f"{rate_theorem(setting)}\n{rate_proof(setting, self._checked)}"


def _weights(decomposition: Decomposition, given: dict[str, Any]) -> dict[str, Any]:
    tables = decomposition.multipliers
    return {
        label: table if isinstance(given[label], list) else table[0][0] for label, table in tables.items()
    }


class OptimalityProof(Proof):
    """A guarantee with a lower bound, from `load`. `document` leaves out the tree, which stays on disk."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        super().__init__(header)
        self._path, self._claim = path, LowerBound(header)

    @property
    def lower_bound(self) -> Fraction:
        return self._claim.bound

    def theorem(self) -> str:
        return two_sided_theorem(Setting(self.document["statement"], Text()), self._claim)

    def _whole(self, notation: Text) -> str:
        setting = Setting(self.document["statement"], notation)
        guarantee = guarantee_proof(setting, self._decomposition, "Proof of (a).")
        return "\n".join(
            [two_sided_theorem(setting, self._claim), guarantee, lower_bound_proof(setting, self._claim)]
        )

    def save(self, path: Path) -> None:
        with opened(self._path) as (header, nodes):
            if header != self.document:
                raise ValueError("the file has changed since it was checked")
            write_optimality_proof(path, header, map(node_line, nodes))


def load(path: Path, *, processes: int = 1, on_progress: Callable[[int, int], None] | None = None) -> Proof:
    """Read and check a file. A wrong proof raises `ProofRejected`, and a malformed one `InputError`.

    So many `processes` share the leaves of an optimality proof. `on_progress` gets the number of leaves that
    have been checked, and that of all.
    """
    with opened(path) as (document, nodes):
        if document["format"] == FORMAT:
            return Proof(document)
        if document["format"] == RATE_FORMAT:
            return RateProof(document)
        proof = OptimalityProof(path, document)
        check_tree(proof._claim, nodes, processes, on_progress or (lambda *_: None))
        return proof
