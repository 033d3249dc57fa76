"""How large a proof may be. A file is refused as soon as it passes one of these."""

from typing import Any, NamedTuple


class Limit(NamedTuple):
    most: int
    what: str

    def require(self, count: int) -> None:
        if count > self.most:
            raise ValueError(f"the limit is {self.most:,} {self.what}")


LITERAL_DIGITS = Limit(4_300, "digits in a number")
VALUE_BITS = Limit(2**16, "bits in a number that a formula or a factorisation gives")
FORMULA_LENGTH = Limit(2**22, "characters in a formula")
NESTING = Limit(50, "levels of brackets: the formula is nested too deeply")
VECTORS = Limit(2_000, "vectors")
ENTRIES = Limit(200_000, "inequalities and entries of matrices")

# Of an optimality proof.
FILE_BYTES = Limit(2**36, "bytes in a file, once unzipped")
LINE_BYTES = Limit(2**25, "bytes in a line")
LEAVES = Limit(10**8, "leaves")
DEPTH = Limit(1_000, "levels of the tree")
PARAMETERS = Limit(100, "parameters")
FREE_VECTORS = Limit(400, "free vectors in a substitution")
CLAIM_TERMS = Limit(5_000_000, "terms in the claims of a substitution")
LEAF_BITS = Limit(4_096, "bits in a number of a leaf")
EXPONENT = Limit(4_096, "for the size of a certificate's exponent")
FACTORS = Limit(16, "factors in a product")
SQUARE_PRODUCTS = Limit(100_000_000, "products to multiply out one term of a certificate")
DEGREE = Limit(64, "for the degree of a polynomial")
PRODUCT_TERMS = Limit(1_000_000, "pairs of terms in a product of polynomials")


def require_short(value: Any) -> None:
    """For a fraction or a polynomial."""
    VALUE_BITS.require(max(value.numerator.bit_length(), value.denominator.bit_length()))


def quoted(text: Any) -> str:
    """A piece of a file as it may stand in a message."""
    return ascii(text)[:70]
