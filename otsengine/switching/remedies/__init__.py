"""Remedial actions: the few switchings that cure each contingency of a grid at its set points."""
