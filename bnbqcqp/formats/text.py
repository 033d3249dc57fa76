"""Moved to `bnbqcqp.support.text_files`."""

from bnbqcqp.support.text_files import read_text

__all__ = ["read_text"]
