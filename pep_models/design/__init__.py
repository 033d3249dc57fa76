"""Choosing the unknown parameters of a PEP so that its worst case is least."""

from pep_models.design.lineage import Growth
from pep_models.design.potentials import Link, chain, potential_coefficients
from pep_models.design.result import Design
from pep_models.design.stages import design
from pep_models.design.sweeps import Rate, Sweep, sweep

__all__ = ["Design", "Growth", "Link", "Rate", "Sweep", "chain", "design", "potential_coefficients", "sweep"]
