"""Remedial actions on a folder of grids, each cure solved again by PowSyBl, and on case9241_pegase.

The folder has NAME.xiidm or NAME.xiidm.gz, with the lists NAME.outages.txt and NAME.switchable.txt.
Each run is the command itself, so its time includes starting and reading.
"""

import argparse
import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, Popen

import numpy as np

import otsengine as ots
from benchmarks.common import hardware, markdown, publish, write_table
from otsengine.io.powsybl.files import powsybl

TARGET = 0.95
CRITERIA = "--target", TARGET, "--voltage-margin", "inf"
RUNS = ((1, "open"), (2, "open"), (3, "open"), (1, "open,close"), (2, "open,close"))
LARGE = "pglib_opf_case9241_pegase"


def commanded(case, *flags):
    """The remedies, the seconds, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder) / "remedies.json", time.perf_counter()
        line = [sys.executable, "-m", "otsengine", "remedy", case, *flags, "-o", path]
        child = Popen(list(map(str, line)), stdout=DEVNULL, stderr=DEVNULL)
        usage = os.wait4(child.pid, 0)[2]
        return ots.read_result(path), time.perf_counter() - started, usage.ru_maxrss / 1024


class SecondOpinion:
    """PowSyBl's AC load flow at its defaults, and the file's permanent limits on current."""

    def __init__(self, path):
        self._net = net = powsybl().network.load(path)
        self._switches, limits = net.get_switches().index, net.get_loading_limits().reset_index()
        permanent = limits.query("acceptable_duration == -1 and type == 'CURRENT'")
        amperes = permanent.pivot(index="element_id", columns="side", values="value")
        self._limits = amperes.reindex(net.get_branches().index)[["ONE", "TWO"]].to_numpy()
        powsybl().loadflow.run_ac(net)  # so that each later one starts from a solved state
        self._state = cache(self._solved)  # runs share most of their cures
        intact = self._state(())[0]
        self._allowed = np.where(intact > TARGET, 1.02 * intact, TARGET)

    def confirms(self, remedy):
        outage = ((remedy.name, False),)
        actions = tuple((one.name, one.kind == "close") for one in remedy.options[0].actions)
        loading, served = self._state(outage + actions)
        is_whole = served >= self._state(())[1] or served >= self._state(outage)[1]
        return bool((loading <= self._allowed).all()) and is_whole

    def _solved(self, closed):
        """Loadings by branch, infinite with no solution, and the injections in the main island."""
        net = self._net
        net.clone_variant("InitialState", "trial")
        net.set_working_variant("trial")
        for name, closes in closed:
            if name in self._switches:
                net.update_switches(id=name, open=not closes)
            else:
                net.update_branches(id=name, connected1=closes, connected2=closes)
        solved = powsybl().loadflow.run_ac(net)[0].status.name == "CONVERGED"
        currents = net.get_branches(attributes=["i1", "i2"]).to_numpy()
        buses = net.get_buses(attributes=["synchronous_component"])
        loads = net.get_loads(attributes=["p0", "bus_id"]).query("p0 != 0")
        units = net.get_generators(attributes=["p", "bus_id"]).query("p != 0")
        main = buses.query("synchronous_component == 0").index
        served = {name for rows in (loads, units) for name in rows.index[rows.bus_id.isin(main)]}
        net.set_working_variant("InitialState")
        return np.nan_to_num(currents / self._limits).max(axis=1) if solved else np.inf, served


def on_grid(path, scratch):
    """By run: the contingencies, those over the target, cured and confirmed, seconds, memory."""
    name, network, second = path.name.partition(".")[0], ots.load(path), SecondOpinion(path)
    outages, lines = (path.with_name(f"{name}.{kind}.txt") for kind in ("outages", "switchable"))
    may_close = [network.branch_names[row] for row in np.flatnonzero(network.branch.status <= 0)]
    scratch.write_text("\n".join([*lines.read_text().splitlines(), *may_close]))
    for most, actions in RUNS:
        found, seconds, memory = commanded(
            *(path, "--outages", outages, "--switchable", scratch if "close" in actions else lines),
            *("--actions", actions, "--max-actions", most),
            *CRITERIA,
        )
        cured = [one for one in found.remedies if one.cured]
        counts = found.outages, len(found.remedies), len(cured), sum(map(second.confirms, cured))
        print(name, most, actions, counts, f"{seconds:.1f} s", flush=True)
        yield *counts, seconds, memory


def on_folder(paths, scratch):
    by_run = np.array([list(on_grid(path, scratch / "switchable.txt")) for path in paths])
    for (most, actions), grids in zip(RUNS, by_run.swapaxes(0, 1), strict=True):
        outages, over, cured, confirmed, seconds = grids[:, :5].sum(axis=0)
        yield {
            "actions": actions,
            "at most": most,
            "overloading": int(over),
            "cured": int(cured),
            "confirmed by PowSyBl": int(confirmed),
            "s a contingency": seconds / outages,
            "peak MB": grids[:, 5].max(),
        }


def on_large(scratch):
    network = ots.load(LARGE)
    cheapest = ots.solve(ots.assemble(network, "ac"), condition=False)
    ots.write_solved_case(network, cheapest, scratch / "large.m")
    found, seconds, memory = commanded(scratch / "large.m", "--outages", "all", *CRITERIA)
    yield {
        "contingencies": found.outages,
        "no power flow": len(found.unsolved),
        "overloading": len(found.remedies),
        "cured": sum(one.cured for one in found.remedies),
        "seconds": seconds,
        "s an overloading one": seconds / len(found.remedies),
        "peak MB": memory,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help=f"without one, {LARGE}")
    folder = parser.parse_args().folder
    paths = sorted([*folder.glob("*.xiidm"), *folder.glob("*.xiidm.gz")]) if folder else []
    if folder and not paths:
        parser.error(f"there is no XIIDM file in {folder}")
    with tempfile.TemporaryDirectory() as scratch:
        rows = list(on_folder(paths, Path(scratch)) if folder else on_large(Path(scratch)))
    print(table := markdown(rows))
    write_table(f"remedies_{(name := 'grids' if folder else 'large')}", rows)
    publish("methods/remedies.md", name, f"{table}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
