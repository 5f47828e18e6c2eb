"""The DC dispatch with linear costs, by a dual simplex method on the few limits that bind."""

from otsengine.kernels.simplex.kernel import Simplex, Vertex, can_take

__all__ = ["Simplex", "Vertex", "can_take"]
