"""A proof that the checker has accepted, and its file."""

import json
import os
from fractions import Fraction
from typing import Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from pep_models.proofs.checker.guarantee import check
from pep_models.proofs.checker.limits import quoted
from pep_models.proofs.notation import Latex, Text
from pep_models.proofs.rendering import Setting, guarantee_proof, guarantee_theorem

FORMAT = "bnbpep proof"
VERSIONS = (1, 2)  # The second adds block partitions.


class NoProofError(InputError):
    """The guarantee may hold, but no exact proof of it was found."""


class Proof:
    """Making one checks `document`. `slack_rank` is the numerical rank of the slack before rounding."""

    def __init__(self, document: dict[str, Any], slack_rank: int | None = None) -> None:
        self._decomposition = check(document)
        self.document, self.slack_rank = document, slack_rank

    @property
    def bound(self) -> Fraction:
        return self._decomposition.bound

    @property
    def multipliers(self) -> dict[str, Any]:
        """The weight of each fact that is used: a fraction, or a table of them for a matrix."""
        given = self.document["multipliers"]
        return {
            label: table if isinstance(given[label], list) else table[0][0]
            for label, table in self._decomposition.multipliers.items()
        }

    @property
    def support(self) -> tuple[str, ...]:
        return tuple(self._decomposition.multipliers)

    def theorem(self) -> str:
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

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, (json.dumps(self.document, indent=1, ensure_ascii=False) + "\n").encode())


def load(path: str | os.PathLike[str]) -> Proof:
    """Read and check a file. A wrong proof raises `ProofRejected`, and a malformed one `InputError`."""
    from bnbqcqp.formats.text import read_text

    text = read_text(path)
    try:
        # Numbers stay as they were typed, so that 0.1 is one tenth.
        document = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f'this is no proof file: it lacks "format": "{FORMAT}"')
        version = str(document.get("version")).removesuffix(".0")
        if version not in map(str, VERSIONS):
            raise ValueError(f"the format version is {quoted(version)}; this release reads 1 and 2")
        return Proof(document | {"version": int(version)})
    except RecursionError:
        raise InputError(f"{path}: the file is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise ValueError(f"the key {quoted(key)} appears twice in one object")
        record[key] = value
    return record
