"""A saved PyPSA network, opened by PyPSA: netCDF, HDF5, or a folder of CSV files."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from otsengine.errors import CaseError, UsageError
from otsengine.io.text import MAX_FILE_BYTES
from otsengine.support.extras import require

NETCDF, HDF5 = (".nc",), (".h5", ".hdf5")
CURVES = re.compile(r"(?:generators|links)(?:_pw_(?:marginal_cost|efficiency)$|-.+-pw\.csv$)")


def is_pypsa_file(path: Path) -> bool:
    return path.suffix.lower() in (*NETCDF, *HDF5) or os.path.isfile(path / "buses.csv")  # noqa: PTH113


def is_saved_by_pypsa(member: Path) -> bool:
    """Whether a file in an archive is a network, or marks the folder of one."""
    return member.suffix.lower() in (*NETCDF, *HDF5) or member.name == "buses.csv"


def open_packed(files: dict[Path, bytes], saved: Path) -> Any:
    """PyPSA reads only from disk, so the files beside this one go to a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        for name, data in files.items():
            if name.parent == saved.parent:
                Path(folder, name.name).write_bytes(data)
        return open_pypsa(Path(folder, "" if saved.suffix == ".csv" else saved.name))


def open_pypsa(path: Path) -> Any:
    if not path.exists():
        raise UsageError(f"cannot read {path}: no such file")
    files = path.glob("*.csv") if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > MAX_FILE_BYTES:
        raise UsageError(
            f"cannot read {path}: it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB"
        )
    pypsa = require("pypsa", "pypsa", "reading a PyPSA network")
    # Otherwise each import asks GitHub for PyPSA's latest release.
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        if not hasattr(network.c.generators, "piecewise") and any(map(CURVES.match, _parts(path))):
            raise CaseError("it has piecewise curves, which this PyPSA would drop: upgrade it")
        if path.is_dir():
            network.import_from_csv_folder(path.resolve())
        elif path.suffix.lower() in NETCDF:
            network.import_from_netcdf(path.resolve())
        else:
            with tempfile.TemporaryDirectory() as folder:
                network.import_from_csv_folder(_from_hdf5(path, Path(folder)))
    return network


def _parts(path: Path) -> Iterable[str]:
    """The names of a folder's files, or of a netCDF file's variables."""
    if path.suffix.lower() not in NETCDF or path.is_dir():
        return [file.name for file in path.glob("*.csv")]
    with require("xarray", "pypsa", "reading a PyPSA network").open_dataset(path) as saved:
        return list(saved.data_vars)


def _from_hdf5(path: Path, folder: Path) -> Path:
    require("tables", "hdf5", "reading PyPSA's HDF5")
    script = Path(__file__).with_name("pypsa_hdf5.py")
    command = [sys.executable, "-P", *map(str, (script, path.resolve(), folder))]
    child = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if child.returncode:
        raise CaseError(child.stderr.strip().rpartition("\n")[2][:300] or "PyPSA cannot read it")
    return folder
