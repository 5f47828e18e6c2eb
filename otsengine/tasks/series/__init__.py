"""The dispatches of many periods of one grid, from arrays to arrays."""

from otsengine.tasks.series.run import series

__all__ = ["series"]
