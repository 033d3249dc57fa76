"""Solver options. Each carries its description and range, from which help and docs are made."""

import math
import os
from collections.abc import Callable, Hashable, Iterable
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from bnbqcqp.support.errors import InputError

PARTS = {
    "presolve": "reductions before the search",
    "symmetry": "ordering variables that can be exchanged",
    "cover": "the conic relaxation that branches on a vertex cover",
    "range-reduction": "cutting the cover's box with the dual's minorant",
    "shor": "the Shor relaxation, dense and sparse",
    "convex": "one conic solve for a convex problem, or for the convex part of a node",
    "rlt": "products of linear rows with bounds and with each other",
    "eigenvector-cuts": "eigenvector cuts on [1 x'; x X]",
    "triangle-cuts": "triangle inequalities",
    "odd-cycle-cuts": "odd-cycle inequalities on products of binary variables",
    "perspective-cuts": "perspective cuts on the squares of switched variables",
    "sos": "branching and cuts on special ordered sets as sets",
    "integer-cuts": "cuts from integrality",
    "propagation": "interval propagation",
    "reduced-costs": "bound tightening from reduced costs",
    "lp-tightening": "bound tightening by LPs",
    "sdp-tightening": "bound tightening by SDPs",
    "pseudocosts": "branching by past gains",
    "heuristics": "all the heuristics that follow",
    "randomized-rounding": "points drawn from the moments of a conic relaxation",
    "local-solve": "local solves from the relaxation's point",
    "multistart": "local solves from random points",
    "undercover": "fixing a vertex cover of the products, and solving the linear rest",
    "fix-and-propagate": "rounding the integers in turn, with propagation in between",
    "diving": "fixing integers in turn, with local solves in between",
    "mutation": "dives in a neighbourhood of the best point",
    "two-opt": "changing one or two integers of the best point, and solving for the rest",
    "tabu-search": "moves of one variable at a time",
    "mip-relaxation": "a first point from a mixed-integer linear relaxation",
    "mending": "a first point from a feasibility pump and small mixed-integer repairs",
    "rins": "mixed-integer linear searches near the best point",
    "ipopt": "Ipopt, where it is installed, for local solves that are too large for our own",
}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _option(default: Any, kind: type, description: str, **details: Any) -> Any:
    """`details` may hold `low` and `high` for a number, `choices` for text, and a `metavar` for the help."""
    metadata = {"kind": kind, "help": description, "low": 0, "high": math.inf, **details}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `solve`. None stands for the default."""

    time_limit: float = _option(math.inf, float, "stop after this many seconds", metavar="SECONDS")
    rel_gap: float = _option(1e-4, float, "stop at this gap, relative to the objective", high=1)
    abs_gap: float | None = _option(
        None, float, "stop at this absolute gap; unless given, it follows the objective's size near 0"
    )
    feasibility_tol: float = _option(
        1e-6, float, "the absolute miss allowed in a row or a PSD constraint", low=1e-12
    )
    target: float | None = _option(
        None, float, "stop once a point is this good, or the bound shows that none is", low=-math.inf
    )
    node_limit: int | None = _option(None, int, "stop after this many nodes")
    threads: int | None = _option(None, int, "worker threads; all cores unless given", low=1, high=1024)
    seed: int = _option(0, int, "seed of the heuristics; with one thread a run repeats exactly")
    verbose: bool = _option(False, bool, "write the solver log to stderr")
    conic_solver: str = _option(
        "auto", str, "the solver of conic relaxations", choices=("auto", "clarabel", "mosek")
    )
    memory_limit: float = _option(
        2048.0, float, "megabytes for open nodes; near it the search goes depth first", metavar="MB"
    )
    checkpoint: str | None = _option(
        None, os.PathLike, "save the search in this file, and resume from it if it exists", metavar="FILE"
    )
    checkpoint_every: float = _option(60.0, float, "seconds between checkpoints", metavar="SECONDS")
    scheduler: Any = _option(  # noqa: RUF009
        None, object, "search on the Dask cluster at this address; in Python also a Client", metavar="ADDRESS"
    )
    disable: tuple[str, ...] = _option((), tuple, "parts to switch off, with commas between", metavar="PARTS")

    def __post_init__(self) -> None:
        for option in fields(self):
            value, check = getattr(self, option.name), _CHECKS[option.metadata["kind"]]
            object.__setattr__(self, option.name, option.default if value is None else check(option, value))
        if self.checkpoint is None and self.checkpoint_every != Options.checkpoint_every:
            raise InputError("checkpoint_every needs a checkpoint file")

    @staticmethod
    def from_keywords(**keywords: Any) -> "Options":
        known = [option.name for option in fields(Options)]
        for name in keywords:
            if name not in known:
                raise InputError(f"unknown option {name!r}; the options are {', '.join(known)}")
        return Options(**keywords)

    @property
    def workers(self) -> int:
        return self.threads or _cores()

    def uses(self, part: str) -> bool:
        assert part in PARTS
        return part not in self.disable


def _number(option: Field[Any], value: Any) -> Any:
    kind, low, high = (option.metadata[key] for key in ("kind", "low", "high"))
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise InputError(f"{option.name} must be a {'whole ' * (kind is int)}number, not {value!r}")
    if not low <= value <= high:
        raise InputError(f"{option.name} must lie between {low} and {high}, not {value}")
    if low == -math.inf and math.isinf(value):
        raise InputError(f"{option.name} must be finite, not {value}")
    return kind(value)


def _flag(option: Field[Any], value: Any) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputError(f"{option.name} must be True or False, not {value!r}")
    return bool(value)


def _choice(option: Field[Any], value: Any) -> str:
    choices = option.metadata["choices"]
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{option.name} must be one of {', '.join(choices)}, not {value!r}")
    return value.lower()


def _path(option: Field[Any], value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fsdecode(value):
        raise InputError(f"{option.name} must be the path of a file, not {value!r}")
    return os.path.expanduser(os.fsdecode(value))


def _scheduler(option: Field[Any], value: Any) -> Any:
    if not (hasattr(value, "get_executor") or (isinstance(value, str) and value.strip())):
        raise InputError(f"{option.name} must be an address or a distributed.Client, not {value!r}")
    return value


def _parts(option: Field[Any], value: Any) -> tuple[str, ...]:
    given = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    parts = tuple(filter(None, (str(part).strip() for part in given)))
    for part in parts:
        if part not in PARTS:
            raise InputError(f"{option.name}: unknown part {part!r}; the parts are {', '.join(PARTS)}")
    return parts


_CHECKS: dict[type, Callable[[Field[Any], Any], Any]] = {
    int: _number,
    float: _number,
    bool: _flag,
    str: _choice,
    tuple: _parts,
    os.PathLike: _path,
    object: _scheduler,
}
