"""Problems as files that other tools read."""

from pathlib import Path

from otsengine.errors import UsageError
from otsengine.output.npz import read_npz, write_npz
from otsengine.problem import Problem
from otsengine.problem.files.cbf import write_cbf
from otsengine.problem.files.mps import write_mps
from otsengine.support.files import PathLike, atomic

WRITERS = {".npz": write_npz, ".mps": write_mps, ".cbf": write_cbf}


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write .npz, .mps or .cbf, by the suffix, replacing `path` in one step."""
    if not isinstance(problem, Problem):
        raise UsageError(f"expected a Problem, as from assemble(), not {type(problem).__name__}")
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise UsageError(f"cannot write {path}: its name must end in {' or '.join(WRITERS)}")
    if problem.curves and suffix != ".npz":
        raise UsageError(
            f"{suffix[1:].upper()} cannot hold the nonlinear equations of {problem.formulation}: "
            "write .npz"
        )
    if problem.semidefinite and suffix == ".mps":
        raise UsageError("MPS cannot hold semidefinite matrices: write .cbf or .npz")
    if problem.lacks_outage_rows and suffix != ".npz":
        raise UsageError(
            "this problem has too many outage rows to hold them all: list fewer outages or "
            "monitored branches, or write the `problem` of its result, which has those that matter"
        )
    with atomic(path) as draft:
        WRITERS[suffix](problem, draft)


def read_problem(path: PathLike) -> Problem:
    """Open an .npz file that this or an earlier release wrote."""
    return read_npz(path)
