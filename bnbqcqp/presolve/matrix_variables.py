"""Removing a matrix of variables Z that only names the entries of a PSD constraint."""

from dataclasses import replace

import numpy as np

from bnbqcqp.presolve.reduction import HARMLESS, Presolved, keep_rows, occurrences, product_counts
from bnbqcqp.presolve.substitution import eliminate
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints


def remove_matrix_variables(problem: Problem, index: int) -> Presolved:
    """Drop what PSD constraint `index` implies for Z, then substitute Z from the equations that define it."""
    given, (variables, weights) = problem, _entry_variables(problem, index)
    size = problem.psd[index].size
    problem = keep_rows(problem, ~_implied_rows(problem, size, variables, weights))
    pivots = _defining_terms(problem, variables[variables >= 0])
    leaving = np.isin(variables, problem.rows.second[pivots])
    problem = _without_implied_bounds(problem, size, variables, weights, leaving)
    return eliminate(problem, pivots, problem.row_upper[problem.rows.row[pivots]]) or Presolved(given)


def _entry_variables(problem: Problem, index: int) -> tuple[Ints, Floats]:
    """Each entry as `weight * variable`, or -1 where it is more than that or its variable is not its own."""
    entries = problem.psd[index].entries
    alone = (np.bincount(entries.row)[entries.row] == 1) & (entries.first == ONE) & (entries.second != ONE)
    alone &= np.append(occurrences(entries, problem.size), 0)[entries.second] == 1
    variables, weights = np.full(entries.count, -1), np.ones(entries.count)
    variables[entries.row[alone]] = entries.second[alone]
    weights[entries.row[alone]] = entries.coefficient[alone]
    return variables, weights


def _implied_rows(problem: Problem, size: int, variables: Ints, weights: Floats) -> Flags:
    """Rows that say <C, Z> >= 0 or less, for a diagonally dominant C."""
    rows, (i, j) = problem.rows, np.tril_indices(size)
    entry_of = np.full(problem.size + 1, -1)
    entry_of[variables[variables >= 0]] = np.flatnonzero(variables >= 0)
    entry = entry_of[rows.second]
    on_entries = rows.sum_by_row(((entry < 0) | (rows.first != ONE)).astype(float)) == 0
    at_least = (problem.row_lower <= 0) & (problem.row_upper == np.inf)
    at_most = (problem.row_upper >= 0) & (problem.row_lower == -np.inf)
    implied = on_entries & (at_least | at_most)
    chosen = implied[rows.row]
    row, entry = rows.row[chosen], entry[chosen]
    coefficient = np.where(at_most[row], -1, 1) * rows.coefficient[chosen] / weights[entry]
    half = np.where(i[entry] == j[entry], coefficient, -np.abs(coefficient)) / 2
    keys, place = np.unique(np.append(row * size + i[entry], row * size + j[entry]), return_inverse=True)
    implied[keys[np.bincount(place, np.tile(half, 2)) < 0] // size] = False
    return implied


def _defining_terms(problem: Problem, variables: Ints) -> Ints:
    """For each variable that can leave, its term in an equation that holds no other entry."""
    rows = problem.rows
    is_entry = np.zeros(problem.size + 1, dtype=bool)
    is_entry[variables] = True
    holds_entry = is_entry[rows.first] | is_entry[rows.second]
    can_leave = is_entry & np.append(~problem.integer & (product_counts(problem) == 0), False)
    defines = (problem.row_lower == problem.row_upper) & (rows.sum_by_row(holds_entry.astype(float)) == 1)
    terms = np.flatnonzero(can_leave[rows.second] & defines[rows.row])
    return terms[np.unique(rows.second[terms], return_index=True)[1]]


def _without_implied_bounds(
    problem: Problem, size: int, variables: Ints, weights: Floats, leaving: Flags
) -> Problem:
    """Z_ii >= 0, and |Z_ij| <= sqrt(Z_ii Z_jj). The upper bounds on the diagonal stay."""
    i, j = np.tril_indices(size)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    largest = np.where(
        variables >= 0, np.maximum(weights * lower[variables], weights * upper[variables]), np.inf
    )
    root = np.sqrt(np.maximum(largest[i == j], 0.0))
    reach = np.where((root[i] == 0) | (root[j] == 0), 0.0, root[i] * root[j] * (1 - HARMLESS))
    low, high = np.where(i == j, 0.0, -reach) / weights, np.where(i == j, np.inf, reach) / weights
    lower[variables[leaving & (lower[variables] <= np.minimum(low, high))]] = -np.inf
    upper[variables[leaving & (upper[variables] >= np.maximum(low, high))]] = np.inf
    return replace(problem, lower=lower, upper=upper)
