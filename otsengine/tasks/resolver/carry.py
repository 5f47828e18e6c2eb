"""What stays the same from one problem to the next, when elements go in or out of service."""

import numpy as np
from scipy import sparse

from otsengine.network import Grid
from otsengine.network.network import service_of
from otsengine.problem import Problem
from otsengine.support.arrays import Floats, Indices


def same_matrix(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    return one is other or (one.shape == other.shape and not (one - other).data.any())


def same_but_for_loads(one: Grid, other: Grid) -> bool:
    """Only a copy that differs in nothing else shares these arrays."""
    return one.branch is other.branch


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
