"""The XIIDM files of a folder against PowSyBl: the flows, and the speed of outages on one core."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import otsengine as ots
from benchmarks.common import hardware, markdown, publish, timed, write_table
from otsengine.io.outages import read_outages
from otsengine.io.powsybl.files import powsybl
from otsengine.network.set_points import file_point
from otsengine.problem import Options
from otsengine.security.assessors import AcAssessor

pp = powsybl()
SAMPLED, TIMED = 30, 400  # outages


def converges(net):
    return pp.loadflow.run_ac(net)[0].status.name == "CONVERGED"


def differences(net, ours):
    """By branch, in MVA at its worse end. `ours` is by end and branch, in PowSyBl's order."""
    flows = net.get_branches(attributes=["p1", "q1", "p2", "q2"]).fillna(0).to_numpy().T
    return np.abs(flows[::2] + 1j * flows[1::2] - ours).max(axis=0)


def agreement(found, when):
    return {
        f"{when}: % within 1 MVA": f"{100 * np.mean(found <= 1):.2f}",
        f"{when}: 99th percentile": np.percentile(found, 99),
        f"{when}: worst": found.max(),
    }


def scanned_flows(network, outages):
    """For each, the outage scan's MVA by end and branch row, or None if it has no solution."""
    study = Options(outages=read_outages(network, outages)).study(network, at_set_points=True)
    assessor, grid = AcAssessor(study), study.grid
    point = assessor.solve(file_point(network), shared=False)
    for k, name in enumerate(outages):
        (voltage,) = assessor.states(point, np.array([k]))[0]
        flows = np.zeros((2, len(network.branch)), complex)
        flows[:, grid.service.branch] = grid.end_powers(np.abs(voltage), np.angle(voltage))
        flows[:, network.branch_names.index(name)] = 0
        yield None if np.isnan(voltage).any() else flows * network.base_mva


def openable(net, names):
    """Those that open at both ends. Each is yielded with `net` left in that state."""
    switches = net.get_switches(attributes=["voltage_level_id", "node1", "node2"])
    for name in names:
        net.clone_variant("InitialState", "outage")
        net.set_working_variant("outage")
        net.update_branches(id=name, connected1=False, connected2=False)
        branch = net.get_branches(id=name, all_attributes=True).iloc[0]
        for side in (side for side in "12" if branch[f"connected{side}"]):  # it has no breaker
            near = switches[switches.voltage_level_id == branch[f"voltage_level{side}_id"]]
            for switch in near.index[
                (near[["node1", "node2"]] == branch[f"node{side}"]).any(axis=1)
            ]:
                net.open_switch(switch)
        if not net.get_branches(id=name, attributes=["connected1", "connected2"]).any(axis=None):
            yield name
        net.set_working_variant("InitialState")


def after_outages(net, network, rows, outages):
    ours = dict(zip(outages, scanned_flows(network, outages), strict=True))
    # The scan has no flows for open rows, which PowSyBl gives the charging of a connected end.
    closed, found, disputed = network.branch.status[rows] > 0, [], 0
    for name in openable(net, outages):
        if (solved := converges(net)) and ours[name] is not None:
            found += [differences(net, ours[name][:, rows])[closed]]
        else:
            disputed += solved != (ours[name] is not None)
    figures = agreement(np.concatenate(found), "outages") if found else {}
    return {"outages compared": len(found), "solved by only one": disputed, **figures}


def speeds(net, network, outages):
    """Each time includes the intact flow, and leaves out reading and compiling."""
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingencies(outages)
    options = pp.security.Parameters(provider_parameters={"threadCount": "1"})
    theirs = timed(lambda: analysis.run_ac(net, options))[0]
    ours = timed(lambda: ots.flow(network, outages=outages, workers=1), 3)[0]
    return {
        "outages timed": len(outages),
        "otsengine ms each": 1e3 * ours / len(outages),
        "PowSyBl ms each": 1e3 * theirs / len(outages),
        "times as fast": theirs / ours,
    }


def measure(path, sampled, count):
    net = pp.network.load(path)
    network = ots.load(path)
    result, row = ots.flow(network), {"file": path.name.partition(".")[0]}
    if not (converges(net) & result.solved):
        return row | {"unsolved by": "PowSyBl" if result.solved else "otsengine"}
    ids, flows = net.get_branches(attributes=[]).index, result.branch
    rows = np.array([network.branch_names.index(name) for name in ids])
    ours = np.nan_to_num([flows.pf + 1j * flows.qf, flows.pt + 1j * flows.qt])[:, rows]
    row |= {"branches": len(ids), **agreement(differences(net, ours), "intact")}
    outages = np.random.default_rng(0).permutation(ids[flows.closed[rows]]).tolist()
    row |= speeds(net, network, outages[:count])
    return row | after_outages(net, network, rows, outages[:sampled])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sampled", type=int, default=SAMPLED, help="outages to compare")
    parser.add_argument("--timed", type=int, default=TIMED, help="outages to time")
    given = parser.parse_args()
    warnings.simplefilter("ignore", DeprecationWarning)
    if not (paths := sorted([*given.folder.glob("*.xiidm"), *given.folder.glob("*.xiidm.gz")])):
        parser.error(f"there is no XIIDM file in {given.folder}")
    rows = [measure(path, given.sampled, given.timed) for path in paths]
    headings = dict.fromkeys(heading for row in rows for heading in row if heading != "file")
    table = markdown([{"": name} | {r["file"]: r.get(name) for r in rows} for name in headings])
    print(table)
    if (given.sampled, given.timed) == (SAMPLED, TIMED):
        write_table("powsybl", rows)
        remark = f"Differences are in MVA. Measured on {hardware()}."
        publish("methods/performance.md", "powsybl", f"{table}\n\n{remark}")


if __name__ == "__main__":
    main()
