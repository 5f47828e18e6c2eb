"""The grid as arrays: `Network` in the file's rows and units, `Grid` per unit for the models."""

from otsengine.network.grid import Grid
from otsengine.network.network import Network
from otsengine.network.tables import Branches, Buses, DcLines, Generators

__all__ = ["Branches", "Buses", "DcLines", "Generators", "Grid", "Network"]
