"""Importing the packages that a default install does not have."""

from importlib import import_module
from typing import Any

from bnbqcqp.support.errors import InputError


def import_extra(package: str, purpose: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(f"{purpose} needs the package {package}: pip install {package}") from error
