"""Cases as JSON."""

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import naming_file as inside
from bnbqcqp.support.text_files import parse_json, read_text
from pep_models.verification import algorithms, arguments, steps
from pep_models.verification.admm import OsqpAlgorithm, osqp
from pep_models.verification.case import Case, Metric
from pep_models.verification.sets import Ball, Box, ConvexSet, Point, Polyhedron
from pep_models.verification.stopping import RESIDUALS, LastIteration, stopping_test
from pep_models.verification.symbols import Vector, concatenate

VERSIONS = 1, 2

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
    """The case in a JSON file."""
    text = read_text(path)
    with inside(path):
        return make_case(parse_json(text))


def make_case(description: Mapping[str, Any]) -> Case:
    """The case that a parsed case file describes."""
    if not isinstance(description, Mapping):
        raise InputError("a case must be a JSON object")
    version = description.get("version", VERSIONS[0])
    if isinstance(version, bool) or version not in VERSIONS:
        raise InputError(f"version must be the number 1 or 2 for this release, not {version!r:.40}")
    _require(description, ["algorithm"])
    build = _choice(ALGORITHMS, description["algorithm"], "algorithm")
    if version == 1 and build is osqp:
        description = _from_version_1(description)
    algorithm = _call(build, description, COMMON_KEYS)
    _require(description, ["parameters", "start"])
    case = Case(algorithm, _set(description, "parameters"), _set(description, "start"))
    if "metric" not in description:
        return case
    with inside("metric"):
        metric = _call(partial(_metric, case), description["metric"])
    return Case(algorithm, case.parameters, case.start, metric)


def _from_version_1(description: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 has the paper's iteration of OSQP, unless the file asks for the package's stopping test."""
    metric = description.get("metric")
    if isinstance(metric, Mapping) and "eps_rel" in metric:
        names = metric.get("of")
        is_whole = isinstance(names, list) and {str(name).strip().lower() for name in names} == set(
            RESIDUALS[:2]
        )
        return {**description, "metric": {**metric, "of": RESIDUALS}} if is_whole else description
    _require(description, ["A"])
    rho, rows = description.get("rho", 0.1), arguments.matrix(description["A"], "A").shape[0]
    return {"alpha": 1, "project_start": True, **description, "rho": arguments.positives(rho, "rho", rows)}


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
    of: Any = None,
    P: Any = None,
    q: Any = None,
    constant: Any = None,
    norm: Any = None,
    eps_rel: Any = None,
) -> Metric:
    """v'Pv + q'v + constant, or a norm of v, where v stacks the named vectors."""
    own = RESIDUALS if isinstance(case.algorithm, OsqpAlgorithm) else ()
    choices = METRIC_PARTS | {name: partial(_residual, case.algorithm, name) for name in own}
    if of is None:
        of = own if own and eps_rel is not None else ["residual"]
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
    order = math.inf if norm is None else steps.norm_order(norm)
    if eps_rel is None:
        return lambda theta, iterates: steps.norm(stacked(theta, iterates), norm)
    names = [name.strip().lower() for name in of]
    if order != math.inf or not set(names) <= set(own):
        raise InputError('eps_rel needs "norm": "inf", and only the residuals of osqp in "of"')
    return stopping_test(case.algorithm, eps_rel, names)


def _residual(algorithm: Any, name: str, theta: Vector, iterates: Sequence[Vector]) -> Vector:
    return getattr(LastIteration(algorithm.admm, theta, iterates), name).vector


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
