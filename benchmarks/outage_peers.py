"""Power flows, outages and the secure dispatch in other tools."""

import logging
import warnings

import numpy as np
from scipy import sparse

import otsengine as ots
from benchmarks.cases import dispatched
from benchmarks.common import timed
from benchmarks.peers import pypower_case
from otsengine.network.network import grid_of

PANDAPOWER = {
    "trafo_model": "pi",
    "tolerance_mva": 1e-8,
    "max_iteration": 30,
}
PANDAPOWER |= {"numba": False, "lightsim2grid": False}


def hush():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def pandapower_case(name):
    """pandapower's copy of a MATPOWER case, and the same grid as a `Network`.

    Its external grid becomes a unit at its solved output, so that it can share the slack.
    """
    import pandapower
    from pandapower import networks, toolbox
    from pandapower.converter.pypower import to_ppc

    net = getattr(networks, name)()
    net.trafo["pfe_kw"] = 0.0  # a MATPOWER branch has no conductance to ground
    pandapower.runpp(net, **PANDAPOWER)
    toolbox.replace_ext_grid_by_gen(net, slack=True)
    net.gen["max_p_mw"] = net.gen["slack_weight"] = net.gen.max_p_mw.fillna(100).clip(1, 1e4)
    ppc = to_ppc(net, trafo_model="pi", init="flat", mode="pf")
    tables = {"bus": ppc["bus"][:, :13], "gen": ppc["gen"][:, :10], "branch": ppc["branch"][:, :13]}
    tables["gen"][:, 8] = net.gen.max_p_mw
    network = ots.load({"version": "2", "baseMVA": ppc["baseMVA"], **tables})
    return net, network.replace(name=name)


def pandapower_voltages(net, **options):
    """With the first bus at angle 0. None if it finds no solution."""
    import pandapower

    try:
        pandapower.runpp(net, **PANDAPOWER, **options)
    except pandapower.LoadflowNotConverged:
        return None
    return voltages(net.res_bus.vm_pu.to_numpy(), net.res_bus.va_degree.to_numpy())


def pandapower_overload(network, result):
    """MVA after the loss of each branch, at this dispatch, and the outages that it cannot solve.

    Its slack is shared by Pmax, and units other than the reference keep to their reactive limits.
    """
    import pandapower
    from pandapower import toolbox
    from pandapower.converter.pypower import from_ppc

    solved = dispatched(network, result.bus.vm, result.bus.va, result.gen.pg, result.gen.qg)
    net = from_ppc(pypower_case(solved))
    pandapower.runpp(net, **PANDAPOWER)
    toolbox.replace_ext_grid_by_gen(net, slack=True)
    net.gen["slack_weight"] = network.gen.pmax[np.searchsorted(network.gen.bus, net.gen.bus)]
    net.gen.loc[net.gen.slack, ["min_q_mvar", "max_q_mvar"]] = -1e9, 1e9
    elements = net._from_ppc_lookups["branch"][["element_type", "element"]].to_numpy()
    worst, unsolved = np.zeros(len(elements)), 0
    for table, index in elements[network.branch.status > 0]:
        net[table].at[int(index), "in_service"] = False
        if pandapower_voltages(net, distributed_slack=True, enforce_q_lims=True) is None:
            unsolved += 1
        else:
            flows = {kind: _largest_mva(net[f"res_{kind}"]) for kind in set(elements[:, 0])}
            worst = np.fmax(worst, [flows[kind][int(k)] for kind, k in elements])
        net[table].at[int(index), "in_service"] = True
    return (worst - network.branch.rate_c).clip(min=0).sum(), unsolved


def _largest_mva(results):
    """By element, at the more loaded end. The first four columns are the ends' MW and MVAr."""
    ends = results.to_numpy()[:, :4].reshape(-1, 2, 2)
    return np.linalg.norm(ends, axis=2).max(axis=1)


def voltages(vm, va):
    return vm * np.exp(1j * np.radians(va - va[0]))


def lightsim_outages(name):
    """Every branch outage by Newton's method and KLU, from the solved state, on one thread.

    The work returns how many converged. It includes their flows, as ours does.
    """
    from lightsim2grid import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower
    from pandapower import networks

    net = getattr(networks, name)()
    grid = init_from_pandapower(net)
    start = grid.ac_pf(grid.dc_pf(np.ones(len(net.bus), complex), 1, 1e-8), 30, 1e-8)

    def work():
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        analysis.add_all_n1()
        analysis.compute(start, 15, 1e-8)
        analysis.compute_flows()
        return analysis.nb_converged()

    return work


def pypsa_secure_cost(network, outages):
    """PyPSA's secure DC dispatch, which allows no overload, with each branch as a line."""
    import pypsa

    grid, model = grid_of(network), pypsa.Network()
    bus, branch, unit, costs = grid.bus, grid.branch, grid.unit, grid.costs
    buses, lines = np.arange(grid.buses).astype(str), (grid.service.branch + 1).astype(str)
    model.add("Bus", buses)
    model.add("Load", buses, bus=buses, p_set=bus.pd + bus.gs)
    ends = {"bus0": buses[branch.f], "bus1": buses[branch.t]}
    model.add("Line", lines, **ends, x=branch.x * branch.tap, s_nom=branch.rating)
    model.add(
        "Generator",
        np.arange(grid.units).astype(str),
        bus=buses[unit.bus],
        p_nom=1,
        p_min_pu=unit.pmin,
        p_max_pu=unit.pmax,
        marginal_cost=costs.linear[: grid.units],
        marginal_cost_quadratic=costs.quadratic[: grid.units],
    )
    listed = model.lines.index.intersection(list(map(str, outages)))
    model.optimize.optimize_security_constrained(branch_outages=listed, log_to_console=False)
    return model.objective + costs.constant.sum()


def casadi_secure(network, price):
    """Rounds that copy the grid for each branch's worst outage, until none is violated.

    Returns the objective, the copies, and IPOPT's seconds in all rounds and in the last. Neither
    building the models nor the power flows, which are ours, are counted.
    """
    copies, total = set(), 0.0
    while True:
        objective, point, allowed, seconds = _casadi_copies(network, sorted(copies), price)
        total += seconds
        after = ots.flow(dispatched(network, *point), outages="all", islanding="skip")
        violations = after.security.violations
        worse = {v.outage for v in violations if v.flow - v.rating > allowed[v.branch - 1] + 0.01}
        if worse <= copies:
            return objective, len(copies), total, seconds
        copies |= worse


def _casadi_copies(network, outages, price):
    """Every element must be in service, and each unit holds its voltage."""
    import casadi

    grid = grid_of(network)
    bus, branch, unit, y, n = grid.bus, grid.branch, grid.unit, grid.admittances, grid.buses
    loads = np.setdiff1d(np.arange(n), unit.bus).tolist()
    columns, rows = [], []

    def variables(lower, upper, start):
        columns.append((casadi.SX.sym("x", len(start)), *np.broadcast_arrays(lower, upper, start)))
        return columns[-1][0]

    def limit(values, lower, upper):
        rows.append((values, *np.broadcast_arrays(lower, upper, np.zeros(values.numel()))[:2]))

    def summed(at, values):
        entries = np.ones(len(at)), (at, np.arange(len(at)))
        return casadi.DM(sparse.csc_matrix(entries, (n, len(at)))) @ values

    def copy_of_grid(vm, p, closed, rating):
        """Its angles, and the reactive power that each bus needs."""
        reach = np.where(np.isin(np.arange(n), grid.service.reference), 0, np.inf)
        va = variables(-reach, reach, np.zeros(n))
        p, q = summed(unit.bus, p) - bus.pd - vm**2 * bus.gs, bus.qd - vm**2 * bus.bs
        ends = (branch.f, branch.t, y.ff, y.ft), (branch.t, branch.f, y.tt, y.tf)
        for near, far, own, across in ends:
            v, u, angle = vm[near], vm[far], va[near] - va[far]
            c, s = v * u * casadi.cos(angle), v * u * casadi.sin(angle)
            p_out = (v**2 * own.real + c * across.real + s * across.imag) * closed
            q_out = (s * across.real - c * across.imag - v**2 * own.imag) * closed
            p, q = p - summed(near, p_out), q + summed(near, q_out)
            limit(p_out**2 + q_out**2 - rating**2, -np.inf, 0)
        limit(p, 0, 0)
        return va, q

    pg = variables(unit.pmin, unit.pmax, (unit.pmin + unit.pmax) / 2)
    qg = variables(unit.qmin, unit.qmax, 0 * unit.qmin)
    vm = variables(bus.vmin, bus.vmax, np.ones(n))
    overload = variables(0, np.inf, np.zeros(grid.branches))
    va, q = copy_of_grid(vm, pg, np.ones(grid.branches), branch.rating)
    limit(q - summed(unit.bus, qg), 0, 0)
    limit(va[branch.f] - va[branch.t], branch.angmin, branch.angmax)
    emergency = network.branch.rate_c[grid.service.branch] / grid.base_mva
    for row in outages:
        after = casadi.SX(vm)
        after[loads] = variables(0, np.inf, np.ones(len(loads)))
        shared = pg + variables(-np.inf, np.inf, np.zeros(1)) * unit.pmax / unit.pmax.sum()
        closed = 1.0 * (grid.service.branch + 1 != row)
        limit(copy_of_grid(after, shared, closed, emergency + overload)[1][loads], 0, 0)

    square, linear, constant = (part[: grid.units] for part in grid.costs[:3])
    cost = casadi.sum1(pg**2 * square + pg * linear) + constant.sum()
    (x, *by_column), (g, *by_row) = zip(*columns, strict=True), zip(*rows, strict=True)
    objective = cost + price * grid.base_mva * casadi.sum1(overload)
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    model = {"x": casadi.vertcat(*x), "f": objective, "g": casadi.vertcat(*g)}
    solver = casadi.nlpsol("secure", "ipopt", model, quiet)
    arrays = map(np.concatenate, (*by_column, *by_row))
    given = dict(zip(("lbx", "ubx", "x0", "lbg", "ubg"), arrays, strict=True))
    seconds, solved = timed(lambda: solver(**given))
    assert solver.stats()["success"]
    base = grid.base_mva
    wanted = [vm, va * 180 / np.pi, base * pg, base * qg, base * overload]
    read = casadi.Function("read", [model["x"]], wanted)
    *point, allowed = (np.ravel(values) for values in read(solved["x"]))
    return float(solved["f"]), point, allowed, seconds
