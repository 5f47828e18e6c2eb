"""Rows that keep a grid radial."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Variables
from otsengine.support.arrays import Indices


def spanning_forest(
    model: Builder, z: Variables, references: Indices
) -> tuple[Variables, Variables]:
    """A closed branch feeds one of its ends, and each bus but a reference is fed by one branch."""
    branch, fed = model.grid.branch, np.ones(model.grid.buses)
    fed[references] = 0
    forwards = model.variables("feeds_to", 0.0, fed[branch.t], integer=True)
    backwards = model.variables("feeds_from", 0.0, fed[branch.f], integer=True)
    model.equal("feeds", forwards + backwards, z)
    model.equal(
        "one_feeder", forwards.into(branch.t) + backwards.into(branch.f), fed, of=model.buses
    )
    return forwards, backwards
