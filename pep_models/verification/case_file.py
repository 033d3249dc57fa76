"""Cases as JSON."""

import inspect
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bnbqcqp.formats.syntax import naming_file as inside
from bnbqcqp.formats.text import read_text
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import without_repeats
from pep_models.verification import algorithms, arguments, steps
from pep_models.verification.admm import osqp, stopping_test
from pep_models.verification.case import Case, Metric, Residual
from pep_models.verification.sets import Ball, Box, ConvexSet, Point, Polyhedron
from pep_models.verification.symbols import Vector, concatenate

FORMAT_VERSION = 1

ALGORITHMS: dict[str, Callable[..., Any]] = {
    "projected-gradient": algorithms.projected_gradient,
    "ista": algorithms.ista,
    "fista": algorithms.fista,
    "douglas-rachford": algorithms.douglas_rachford,
    "osqp": osqp,
}
SETS: dict[str, Callable[..., Any]] = {"point": Point, "box": Box, "ball": Ball, "polyhedron": Polyhedron}
COMMON_KEYS = ("algorithm", "parameters", "start", "metric", "description", "version")
METRIC_PARTS: dict[str, Metric] = {
    "residual": lambda theta, z: z[-1] - z[-2],
    "last": lambda theta, z: z[-1],
    "previous": lambda theta, z: z[-2],
    "start": lambda theta, z: z[0],
    "parameters": lambda theta, z: theta,
}


def read_case(path: str | os.PathLike[str]) -> Case:
    text = read_text(path)
    with inside(path):
        try:
            description = json.loads(text, object_pairs_hook=without_repeats)
        except json.JSONDecodeError as error:
            raise InputError(
                f"line {error.lineno}, column {error.colno}: malformed JSON: {error.msg}"
            ) from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply") from None
        except InputError:
            raise
        except ValueError:
            raise InputError("the JSON holds a number with too many digits") from None
        return make_case(description)


def make_case(description: Mapping[str, Any]) -> Case:
    """The case that a parsed case file describes."""
    if not isinstance(description, Mapping):
        raise InputError("a case must be a JSON object")
    version = description.get("version", FORMAT_VERSION)
    if isinstance(version, bool) or version != FORMAT_VERSION:
        raise InputError(f"version must be the number {FORMAT_VERSION} for this release, not {version!r:.40}")
    _require(description, ["algorithm"])
    algorithm = _call(_choice(ALGORITHMS, description["algorithm"], "algorithm"), description, COMMON_KEYS)
    _require(description, ["parameters", "start"])
    case = Case(algorithm, _set(description, "parameters"), _set(description, "start"))
    if "metric" not in description:
        return case
    with inside("metric"):
        metric = _call(partial(_metric, case), description["metric"])
    return Case(algorithm, case.parameters, case.start, metric)


def _set(description: Mapping[str, Any], key: str) -> ConvexSet:
    given = description[key]
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(f"{key} must be an object with one of the keys {', '.join(SETS)}")
    ((kind, content),) = given.items()
    with inside(key):
        build = _choice(SETS, kind, "set")
        if build is Point:
            return Point(content)
    with inside(f"{key}.{kind}"):
        return _call(build, content)


def _metric(
    case: Case,
    of: Any = ("residual",),
    P: Any = None,
    q: Any = None,
    constant: Any = None,
    norm: Any = None,
    eps_rel: Any = None,
) -> Metric:
    """v'Pv + q'v + constant, or a norm of v, where v stacks the named vectors."""
    own = case.algorithm.residuals
    choices = METRIC_PARTS | {name: partial(_vector_of, residual) for name, residual in own.items()}
    if not isinstance(of, list | tuple) or not of:
        raise InputError(f"of must be a list of some of {', '.join(choices)}")
    parts = [_choice(choices, name, "vector") for name in of]

    def stacked(theta: Vector, iterates: Sequence[Vector]) -> Vector:
        return concatenate(*(part(theta, iterates) for part in parts))

    if norm is None and eps_rel is None:
        size = len(stacked(case.parameters.center, [case.start.center] * 2))
        return _quadratic(stacked, size, P, q, 0.0 if constant is None else constant)
    if not (P is None and q is None and constant is None):
        raise InputError("norm and eps_rel cannot stand beside P, q or constant")
    order = None if norm is None else steps.norm_order(norm)
    if eps_rel is None:
        return lambda theta, iterates: steps.norm(stacked(theta, iterates), norm)
    names = [name.strip().lower() for name in of]
    if order != math.inf or not set(names) <= set(own):
        raise InputError('eps_rel needs "norm": "inf", and primal_residual or dual_residual of osqp in "of"')
    return stopping_test(case.algorithm, eps_rel, names)


def _vector_of(residual: Callable[..., Residual], theta: Vector, iterates: Sequence[Vector]) -> Vector:
    return residual(theta, iterates).vector


def _quadratic(stacked: Metric, size: int, P: Any, q: Any, constant: Any) -> Metric:
    weights = None if P is None else arguments.matrix(P, "P", size, size)
    slopes = None if q is None else arguments.vector(q, "q", size)
    offset = arguments.number(constant, "constant")

    def metric(theta: Vector, iterates: Sequence[Vector]) -> Any:
        v = stacked(theta, iterates)
        if weights is None:
            return (v @ v if slopes is None else slopes @ v) + offset
        return v @ (weights @ v if slopes is None else weights @ v + slopes) + offset

    return metric


def _call(build: Callable[..., Any], given: Any, others: Sequence[str] = ()) -> Any:
    """Pass the keys, but for the `others`, as keywords. The key of `lambda_` has no underscore."""
    accepted = {name.rstrip("_"): one for name, one in inspect.signature(build).parameters.items()}
    if not isinstance(given, Mapping):
        raise InputError(f"expected an object with the keys {', '.join(accepted)}")
    for key in given:
        if key not in accepted and key not in others:
            raise InputError(f"unknown key {key!r:.40}; the keys are {', '.join([*accepted, *others])}")
    _require(given, [key for key, one in accepted.items() if one.default is one.empty])
    return build(**{one.name: given[key] for key, one in accepted.items() if key in given})


def _require(given: Mapping[str, Any], keys: Sequence[str]) -> None:
    for key in keys:
        if key not in given:
            raise InputError(f"the key {key!r} is missing")


def _choice(choices: Mapping[str, Any], name: Any, what: str) -> Any:
    if not isinstance(name, str) or name.strip().lower() not in choices:
        raise InputError(f"unknown {what} {name!r:.40}; the choices are {', '.join(choices)}")
    return choices[name.strip().lower()]
