"""The families of cuts that kernels separate, for a node in one kernel and for one that goes step by step."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.relaxations.linear.assembly import Tables, write_cuts
from bnbqcqp.relaxations.linear.cones import Cones, tangent_planes
from bnbqcqp.relaxations.linear.pool import Cuts, Rules, with_best, with_rows
from bnbqcqp.relaxations.linear.products import (
    RULE_SHARE,
    rule_shares,
    separate_envelopes,
    separate_triangles,
)
from bnbqcqp.relaxations.linear.secants import short_secants
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# The optional families, which `with_family` knows by their places here.
FAMILIES = ("bound products", "triangles")
BOUND_PRODUCTS, TRIANGLES = range(2)
# A round may add this many times more envelopes than cuts of an optional family.
ENVELOPE_FACTOR = 20


class Sources(NamedTuple):
    """Where these cuts come from. `below` and `above` mark the sides on which products need envelopes."""

    below: Flags
    above: Flags
    hollow: Ints
    cones: Cones
    rlt_rules: Rules
    limit: int  # of one family in one round


class Site(NamedTuple):
    """The point to cut off, its box, and the scale of each column."""

    z: Floats
    lower: Floats
    upper: Floats
    scale: Floats


@kernel
def with_needed(cuts: Cuts, tables: Tables, sources: Sources, site: Site) -> Cuts:
    """Add the violated cuts without which the relaxation would not converge."""
    z, lower, upper, scale = site
    rules, number, misses = separate_envelopes(tables, sources.below, sources.above, z, lower, upper, scale)
    envelopes = Cuts(rules, number, cuts.column[:0], cuts.value[:0])
    cuts = with_best(cuts, envelopes, misses, 0.0, ENVELOPE_FACTOR * sources.limit)
    if len(sources.hollow):
        cuts = with_rows(cuts, short_secants(tables, sources.hollow, z, lower, upper))
    if len(sources.cones.heads):
        cuts = with_rows(cuts, tangent_planes(sources.cones, z, lower, upper, scale))
    return cuts


@kernel
def with_family(cuts: Cuts, tables: Tables, sources: Sources, site: Site, family: int) -> Cuts:
    """Add the most violated cuts of an optional family."""
    z, lower, upper, scale = site
    if family == BOUND_PRODUCTS:
        found = Cuts(sources.rlt_rules, np.zeros(len(sources.rlt_rules)), cuts.column[:0], cuts.value[:0])
        shares = rule_shares(write_cuts(tables, found, lower, upper), z, lower, upper, scale)
        return with_best(cuts, found, shares, RULE_SHARE, sources.limit)
    rules, misses = separate_triangles(tables.triangles, z, lower, upper)
    found = Cuts(rules, np.zeros(len(misses)), cuts.column[:0], cuts.value[:0])
    return with_best(cuts, found, misses, 0.0, sources.limit)
