"""What stays the same from one problem to the next, when elements go in or out of service."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from otsengine.network import Grid, Network
from otsengine.network.network import grid_of, service_of
from otsengine.problem import Problem
from otsengine.support.arrays import Floats, Indices
from otsengine.support.clock import now


def same_matrix(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    return one is other or (one.shape == other.shape and not (one - other).data.any())


def same_but_for_loads(one: Grid, other: Grid) -> bool:
    """Only a copy that differs in nothing else shares these arrays."""
    return one.branch is other.branch


def with_amounts(assembled: Problem, new: Grid, network: Network) -> Problem:
    """For a grid that differs only in its loads and in its units' limits.

    Those appear nowhere but as the sides of the balance rows, and as the bounds of the outputs.
    """
    started, old = now(), grid_of(assembled.network)
    sides = {"row_lower": assembled.row_lower.copy(), "row_upper": assembled.row_upper.copy()}
    changes = {"p_balance": new.bus.pd - old.bus.pd, "q_balance": new.bus.qd - old.bus.qd}
    for name in changes.keys() & assembled.rows.keys():
        for side in sides.values():
            side[assembled.rows[name]] += changes[name]
    lower, upper, unit = assembled.lower, assembled.upper, new.unit
    if unit is not old.unit:
        lower, upper = lower.copy(), upper.copy()
        for name, limits in (("pg", (unit.pmin, unit.pmax)), ("qg", (unit.qmin, unit.qmax))):
            if columns := assembled.columns.get(name):
                lower[columns], upper[columns] = limits
    return replace(
        assembled,
        row_lower=sides["row_lower"],
        row_upper=sides["row_upper"],
        lower=lower,
        upper=upper,
        network=network,
        assemble_seconds=now() - started,
    ).vouched_for()


def carry(old: Problem, new: Problem, values: Floats | Indices, default: Floats) -> Floats:
    """Values by row and then by column of `old`, moved to those of `new`, which may have others."""
    carried = default.copy()
    _, source, target = np.intersect1d(_labels(old), _labels(new), return_indices=True)
    carried[target] = values[source]
    return carried


def _labels(problem: Problem) -> Indices:
    """A number for each row and column, made of its block, its owner's file row, and its turn."""
    service = service_of(problem.network)
    ends = len(problem.network.gen) + np.r_[2 * service.dcline, 2 * service.dcline + 1]
    file_rows = {"bus": service.bus, "branch": service.branch, "unit": np.r_[service.gen, ends]}
    labels = []
    for number, name in enumerate([*problem.rows, *problem.columns]):
        kind, elements = problem.owners[name]
        _, first, group = np.unique(elements, return_index=True, return_inverse=True)
        turn = np.arange(len(elements)) - first[group]
        labels.append(number << 56 | file_rows[kind][elements] << 28 | turn)
    return np.concatenate(labels)
