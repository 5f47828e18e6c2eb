"""Reading and writing cases. Every format becomes MATPOWER's struct, then a checked `Network`."""

from otsengine.io.loader import load
from otsengine.io.names import case_names
from otsengine.io.rows import read_rows
from otsengine.io.text import read_text
from otsengine.io.writer import write_case

__all__ = ["case_names", "load", "read_rows", "read_text", "write_case"]
