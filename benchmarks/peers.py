"""The same work in other tools. Each function imports its tool, then returns the work to time."""

import logging

import numpy as np
from scipy import sparse

from otsengine.io.names import find_case
from otsengine.network.network import grid_of

PATIENCE = 60.0  # seconds: from a flat start, IPOPT can wander for many minutes


def egret_soc(network):
    """Egret's Pyomo model of the cone relaxation, from data that it has already parsed."""
    logging.disable(logging.WARNING)  # Pyomo lists all that Egret uses and it has deprecated
    from egret.models.ac_relaxations import create_soc_relaxation
    from egret.parsers.matpower_parser import create_ModelData

    data = create_ModelData(str(find_case(network.name)))
    return lambda: create_soc_relaxation(data, use_linear_relaxation=False)


def pypower_case(network):
    def table(columns, width):
        values = np.column_stack(list(columns.columns().values()))
        return np.pad(values, ((0, 0), (0, width - values.shape[1])))

    tables = {"bus": 13, "gen": 21, "branch": 13}
    case = {name: table(getattr(network, name), width) for name, width in tables.items()}
    return case | {"version": "2", "baseMVA": network.base_mva, "gencost": network.gencost.copy()}


def pypower_ac(network):
    """PYPOWER's AC OPF with its default options. The work returns the cost, or None."""
    from pypower.api import opf, ppoption

    def work():
        solved = opf(pypower_case(network), ppoption(VERBOSE=0, OUT_ALL=0))
        return float(solved["f"]) if solved["success"] else None

    return work


def casadi_ac(network):
    """The polar AC OPF in CasADi's vector expressions. The work is its IPOPT's solve alone."""
    import casadi

    grid = grid_of(network)
    bus, branch, unit, y, n = grid.bus, grid.branch, grid.unit, grid.admittances, grid.buses

    def summed(at, values):
        entries = np.ones(len(at)), (at, np.arange(len(at)))
        return casadi.DM(sparse.csc_matrix(entries, (n, len(at)))) @ values

    sizes = {"va": n, "vm": n, "pg": grid.units, "qg": grid.units}
    va, vm, pg, qg = (casadi.SX.sym(name, size) for name, size in sizes.items())
    p = summed(unit.bus, pg) - bus.pd - vm**2 * bus.gs
    q = summed(unit.bus, qg) - bus.qd + vm**2 * bus.bs
    loadings = []
    for near, far, own, across in (
        (branch.f, branch.t, y.ff, y.ft),
        (branch.t, branch.f, y.tt, y.tf),
    ):
        v, u, angle = vm[near], vm[far], va[near] - va[far]
        c, s = v * u * casadi.cos(angle), v * u * casadi.sin(angle)
        p_out = v**2 * own.real + c * across.real + s * across.imag
        q_out = s * across.real - c * across.imag - v**2 * own.imag
        p, q = p - summed(near, p_out), q - summed(near, q_out)
        loadings.append(p_out**2 + q_out**2)
    square, linear, constant = (part[: grid.units] for part in grid.costs[:3])
    model = {
        "x": casadi.vertcat(va, vm, pg, qg),
        "f": casadi.sum1(pg**2 * square + pg * linear) + constant.sum(),
        "g": casadi.vertcat(p, q, *loadings, va[branch.f] - va[branch.t]),
    }
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    quiet["ipopt.max_cpu_time"] = PATIENCE
    solver = casadi.nlpsol("opf", "ipopt", model, quiet)
    free = np.full(n, np.inf)
    free[grid.service.reference] = 0

    def work():
        solved = solver(
            x0=np.r_[np.zeros(n), np.ones(n), (unit.pmin + unit.pmax) / 2, np.zeros(grid.units)],
            lbx=np.r_[-free, bus.vmin, unit.pmin, unit.qmin],
            ubx=np.r_[free, bus.vmax, unit.pmax, unit.qmax],
            lbg=np.r_[np.zeros(2 * n), np.full(2 * grid.branches, -np.inf), branch.angmin],
            ubg=np.r_[np.zeros(2 * n), branch.rating**2, branch.rating**2, branch.angmax],
        )
        return float(solved["f"]) if solver.stats()["success"] else None

    return work
