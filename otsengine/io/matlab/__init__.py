"""A safe subset of MATLAB: enough for case files, with no loops and no access to the system."""

from otsengine.io.matlab.statements import run

__all__ = ["run"]
