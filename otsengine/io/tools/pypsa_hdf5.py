"""A script that turns PyPSA's HDF5 file into its CSV folder: pypsa_hdf5.py FILE FOLDER.

pandas keeps pickles in HDF5, and a pickle can call anything. This allows only those of plain
data. It is a process of its own because an audit hook can never be removed.
"""

import os
import sys
from importlib import import_module
from typing import Any

PLAIN_DATA = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    *(
        (f"numpy.{core}.multiarray", name)
        for core in ("core", "_core")
        for name in ("_reconstruct", "scalar")
    ),
    *(("pandas._libs.tslibs.offsets", name) for name in ("Second", "Minute", "Hour", "Day")),
    ("datetime", "timedelta"),
    ("datetime", "timezone"),
}


def refuse_objects(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "pickle.find_class" and arguments not in PLAIN_DATA:
        name = ".".join(arguments)
        print(
            f"it holds a pickled {name}, which could run code: save it as netCDF",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)  # PyTables would swallow an exception


def main(file: str, folder: str) -> None:
    pypsa = import_module("pypsa")
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network()
    sys.addaudithook(refuse_objects)
    if not hasattr(network.c.generators, "piecewise"):
        with import_module("tables").open_file(file) as saved:
            if any(group in saved for group in ("/generators_p", "/links_p")):
                sys.exit("it has piecewise curves, which this PyPSA would drop: upgrade it")
    network.import_from_hdf5(file)
    network.export_to_csv_folder(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
