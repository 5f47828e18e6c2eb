"""The dispatches of many periods of one grid, from arrays to arrays.

Where only loads and limits change, the periods are solved in the order of their load less their
available power, if that takes shorter steps than the given order. In `ac` a period starts from the
last solution or, if only loads change, from the one of the last 16 whose prices predict the highest
cost for it. In `dc` and `soc`, only the bounds of one problem change.
"""

from otsengine.tasks.series.run import series

__all__ = ["series"]
