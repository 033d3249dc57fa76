"""The steps of a node, around relaxations that only bound. See docs/internals/search.md."""

from bnbqcqp.pipeline.steps import Pipeline

__all__ = ["Pipeline"]
