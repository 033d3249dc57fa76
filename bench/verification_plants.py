"""Predictive control of masses on springs, as verification cases."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

Json = dict[str, Any]
HORIZON, PERIOD, DAMPING, RHO, EPS = 10, 0.5, 0.1, 1.0, 1e-3


class Plant(NamedTuple):
    """Each state starts within 1 of rest. `state_limit` holds for every planned state.

    `speed_limit` replaces it for the speed of the first mass.
    """

    masses: int
    state_limit: float | None = None
    speed_limit: float | None = None
    force_limit: float = 0.5


PLANTS = {
    "4 states": Plant(2),
    "4 states within 3": Plant(2, 3),
    "4 states within 4, one speed within 1": Plant(2, 4, speed_limit=1, force_limit=2.5),
    "6 states": Plant(3),
    "6 states within 4": Plant(3, 4),
    "12 states": Plant(6),
    "12 states within 5": Plant(6, 5),
}


def planned_states(masses: int) -> tuple[Any, Any]:
    """F and G such that the planned states, stacked, are F s + G f. A force acts on every other mass."""
    states, forces = 2 * masses, np.eye(masses)[:, ::2]
    flow = np.zeros((states + forces.shape[1],) * 2)
    flow[:masses, masses:states] = np.eye(masses)
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    flow[masses:states] = np.hstack([springs, -DAMPING * np.eye(masses), forces])
    A, B = np.hsplit(expm(PERIOD * flow)[:states], [states])
    free, forced, blocks = np.eye(states), np.zeros((states, HORIZON * B.shape[1])), []
    for period in np.eye(HORIZON):
        free, forced = A @ free, A @ forced + np.kron(period, B)
        blocks.append((free, forced))
    F, G = map(np.vstack, zip(*blocks, strict=True))
    return F, G


def controller(plant: Plant, iterations: int) -> Json:
    """OSQP's default test after a cold start, on the least sum of squares of the states and the forces."""
    F, G = planned_states(plant.masses)
    states, size = F.shape[1], G.shape[1]
    rows, shift, limits = np.eye(size), np.zeros((size, states)), np.full(size, plant.force_limit)
    if plant.state_limit is not None:
        rows, shift = np.vstack([rows, G]), np.vstack([shift, -F])
        each = np.full(states, plant.state_limit, dtype=float)
        each[plant.masses] = plant.speed_limit or plant.state_limit
        limits = np.r_[limits, np.tile(each, HORIZON)]
    data = {
        "P": G.T @ G + np.eye(size),
        "Q": G.T @ F,
        "A": rows,
        "l": -limits,
        "u": limits,
        "L": shift,
        "U": shift,
    }
    return {key: value.tolist() for key, value in data.items()} | {
        "version": 2,
        "algorithm": "osqp",
        "rho": RHO,
        "iterations": iterations,
        "parameters": {"box": {"lower": [-1] * states, "upper": [1] * states}},
        "start": {"point": [0] * (size + len(rows))},
        "metric": {"eps_rel": EPS},
    }
