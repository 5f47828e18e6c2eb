"""Solves through the public interface: answers, prices, statuses, and unusual grids."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from otsengine import Branches, Buses, Generators, Network
from otsengine.errors import UsageError
from otsengine.io import load
from otsengine.kernels.newton import Kernel, why_not
from otsengine.network.grid import Links
from otsengine.network.network import grid_of
from otsengine.support.budget import Budget
from tests.grids import cost_of, random_network

INF = np.inf


@pytest.fixture(scope="module")
def congested():
    return grid_of(load("pglib_opf_case118_ieee__api"))


def changed(grid, table, **columns):
    return replace(grid, **{table: getattr(grid, table)._replace(**columns)})


def opened(grid, *branches):
    return ~np.isin(np.arange(grid.branches), branches)


def solved(grid, closed=None, kernel=None, **options):
    """An optimal answer, whose point has been checked in complex arithmetic."""
    answer = (kernel or Kernel(grid)).solve(closed, **options)
    assert answer.status == "locally-optimal"
    (vm, va, p, q, closed), bus, branch, unit = answer.point, grid.bus, grid.branch, grid.unit
    imbalance = bus.pd + 1j * bus.qd + (bus.gs - 1j * bus.bs) * vm**2
    np.subtract.at(imbalance, unit.bus, p + 1j * q)
    for end, power in zip((branch.f, branch.t), grid.end_powers(vm, va), strict=True):
        np.add.at(imbalance, end, closed * power)
        assert (np.abs(closed * power) <= branch.rating + 2e-8).all()
    assert np.abs(imbalance).max() < 2e-8
    angle = (va[branch.f] - va[branch.t])[closed]
    for lower, value, upper in (
        (bus.vmin, vm, bus.vmax),
        (unit.pmin, p, unit.pmax),
        (unit.qmin, q, unit.qmax),
        (branch.angmin[closed], angle, branch.angmax[closed]),
    ):
        assert value == pytest.approx(np.clip(value, lower, upper), abs=2e-8)
    return answer


def lossless(loads, at, gencost, lines=(), **limits):
    """Buses 1.. with these loads in MW, and generators `at` buses, by default of 0 to 100 MW."""
    ids, (f, t) = np.arange(len(loads)) + 1, np.reshape(lines, (-1, 2)).T.astype(int)
    bus = Buses(ids, np.where(ids == 1, 3, 1), pd=loads, vmin=0.9, vmax=1.1)
    gen = Generators(at, **{"pmin": 0, "pmax": 100, "qmin": -100, "qmax": 100, **limits})
    return grid_of(Network(bus, gen, Branches(f, t, 0.0, 0.1), np.array(gencost, float)))


def linear(*prices):
    return [[2, 0, 0, 2, price, 0] for price in prices]


@pytest.mark.parametrize(
    ("case", "published"),
    [("pglib_opf_case5_pjm", 1.7552e4), ("pglib_opf_case118_ieee__api", 2.4961e5)],
)
def test_published_costs(case, published):
    grid = grid_of(load(case))
    answer = solved(grid)
    assert answer.cost == pytest.approx(published, rel=5e-5)
    assert (answer.point.va[grid.service.reference] == 0).all()


@pytest.mark.parametrize(
    ("table", "column", "price"),
    [
        ("bus", "pd", lambda a: a.price_p),
        ("bus", "qd", lambda a: a.price_q),
        ("bus", "vmax", lambda a: -a.price_vm.clip(min=0)),
        ("branch", "rating", lambda a: -a.price_from - a.price_to),
        ("branch", "angmax", lambda a: -a.price_angle.clip(min=0)),
        ("unit", "pmax", lambda a: -a.price_injection[: len(a.point.p)].clip(min=0)),
    ],
)
def test_prices_are_derivatives_of_the_cost(congested, table, column, price):
    va, branch = solved(congested).point.va, congested.branch
    widest = (va[branch.f] - va[branch.t]).max()
    grid = changed(congested, "branch", angmax=np.full(congested.branches, 0.98 * widest))
    prices = price(solved(grid))
    values = getattr(getattr(grid, table), column)
    k = np.argmax(np.abs(prices) * (values != 0))
    move = 1e-4 * (np.arange(len(values)) == k)
    up, down = (solved(changed(grid, table, **{column: values + h})).cost for h in (move, -move))
    assert abs(prices[k]) > 1
    assert prices[k] == pytest.approx((up - down) / 2e-4, rel=2e-3)


def test_an_open_branch_is_an_absent_one():
    network = random_network(3, 8, quadratic=True)
    network = network.replace(branch=network.branch.replace(rate_a=3 * network.branch.rate_a))
    grid = grid_of(network)
    closed = opened(grid, 2)
    without = grid_of(network.replace(branch=network.branch.replace(status=closed.astype(int))))
    answer = solved(grid, closed)
    assert answer.cost == pytest.approx(solved(without).cost, rel=1e-8)
    assert answer.price_from[2] == answer.price_to[2] == answer.price_angle[2] == 0


def test_warm_equals_cold_in_fewer_iterations():
    grid = grid_of(load("pglib_opf_case118_ieee"))
    kernel = Kernel(grid)
    base, warm_total, cold_total = kernel.solve(rough=True), 0, 0
    for branch in np.flatnonzero(~grid.bridges)[::20]:
        closed = opened(grid, branch)
        cold, warm = solved(grid, closed), solved(grid, closed, kernel, warm=base)
        assert warm.cost == pytest.approx(cold.cost, rel=1e-8)
        assert warm.price_p == pytest.approx(cold.price_p, abs=0.1)
        assert kernel.solve(closed, base, rough=True).cost == pytest.approx(cold.cost, rel=2e-6)
        assert kernel.solve(None, warm).cost == pytest.approx(base.cost, rel=2e-6)
        warm_total, cold_total = warm_total + warm.iterations, cold_total + cold.iterations
    assert warm_total < 0.6 * cold_total


def test_update_takes_new_data_and_refuses_a_new_structure(congested):
    kernel = Kernel(congested)
    base, twin = kernel.solve(), kernel.copy()
    grid = changed(congested, "bus", pd=0.95 * congested.bus.pd)
    grid = changed(grid, "costs", linear=3 * grid.costs.linear + 100)
    kernel.update(grid)
    assert solved(grid, None, kernel, warm=base).cost == pytest.approx(solved(grid).cost, rel=1e-8)
    assert twin.solve().cost == base.cost
    with pytest.raises(UsageError, match="other buses"):
        kernel.update(changed(grid, "branch", t=np.roll(grid.branch.t, 1)))
    with pytest.raises(UsageError, match="status for each"):
        kernel.solve(np.ones(3, bool))
    with pytest.raises(UsageError, match="warm answer"):
        kernel.solve(warm=solved(lossless([10], [1], linear(5))))


def test_a_primal_start(congested):
    base = solved(congested)
    assert solved(congested, start=base.point).cost == pytest.approx(base.cost, rel=1e-8)


def test_copies_in_threads_repeat_the_serial_answers(congested):
    kernel = Kernel(congested)
    base = pickle.loads(pickle.dumps(kernel.solve()))

    def costs(own):
        return [own.solve(opened(congested, b), base, rough=True).cost for b in range(20, 40)]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(costs, [kernel.copy(), kernel.copy()])) == 2 * [costs(kernel)]


def test_ways_to_stop_early(congested):
    kernel = Kernel(congested)
    base, spent = kernel.solve(), Budget(deadline=0.0)
    cut = kernel.solve(cutoff=0.9 * base.cost)
    assert (cut.status, cut.iterations < base.iterations) == ("cutoff", True)
    assert kernel.solve(cutoff=1.001 * base.cost).cost == base.cost
    short = kernel.solve(max_iterations=3)
    assert (short.status, short.iterations) == ("limit", 3)
    assert kernel.solve(budget=spent).status == "limit"
    with pytest.raises(ValueError, match="read-only"):
        base.point.vm[0] = 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda g: changed(g, "bus", pd=3 * g.bus.pd),
        lambda g: changed(g, "branch", rating=0.3 * g.branch.rating),
        lambda g: changed(g, "bus", vmin=g.bus.vmax + 0.01),
    ],
)
def test_infeasibility(congested, spoil):
    kernel = Kernel(spoil(congested))
    failure = kernel.solve()
    assert failure.status == "locally-infeasible"
    kernel.update(congested)
    assert kernel.solve(warm=failure).cost == solved(congested).cost


def test_opening_branches_may_split_off_islands():
    grid = lossless([10, 20, 30, 0], [1, 3], linear(5, 7), [(1, 2), (2, 3), (3, 4)])
    whole, parts = solved(grid), solved(grid, opened(grid, 1, 2))
    assert whole.cost == pytest.approx(5 * 60)
    assert parts.cost == pytest.approx(5 * 30 + 7 * 30)
    assert parts.price_p[:3] == pytest.approx([500, 500, 700])
    assert Kernel(grid).solve(opened(grid, 0, 1)).status == "locally-infeasible"


def test_no_branches_and_a_fixed_unit():
    grid = lossless([50, 20], [1, 1, 2], linear(5, 9, 7), pmin=[0, 30, 0], pmax=[100, 30, 100])
    answer = solved(grid)
    assert answer.point.p == pytest.approx([0.2, 0.3, 0.2])
    assert answer.price_injection[:3] == pytest.approx([0, -400, 0], abs=1e-3)


def test_unbounded_free_units_and_fixed_voltages():
    free = {"pmin": -INF, "pmax": INF, "qmin": -INF, "qmax": INF}
    grid = lossless([0, 40], [1, 1, 2], linear(0, 0, 0), [(1, 2)], **free)
    answer = solved(changed(grid, "bus", vmin=np.r_[1.02, 1], vmax=np.r_[1.02, 1]))
    assert answer.point.p.sum() == pytest.approx(0.4)
    assert answer.point.vm == pytest.approx([1.02, 1], abs=1e-12)


@pytest.mark.parametrize(
    ("mw", "cost", "price"), [(20, 100, 5), (50, 290, 7), (150, 150 + 7 * 110 + 9 * 10, 9)]
)
def test_piecewise_costs(mw, cost, price):
    gencost = [[1, 0, 0, 4, 0, 0, 15, 75, 30, 150, 60, 420], [2, 0, 0, 2, 7, 0, *[0] * 6]]
    answer = solved(lossless([0, mw], [1, 2], gencost, [(1, 2)], pmax=[INF, 110]))
    assert answer.cost == pytest.approx(cost)
    assert answer.price_p / 100 == pytest.approx([price, price])
    assert answer.price_injection[0] == pytest.approx(0, abs=1e-3)


def test_a_lossy_link_between_islands_stops_at_its_followers_bound():
    limits = {"pmin": [0, 0, -100, -INF], "pmax": [100, 100, 0, 35]}
    grid = lossless([0, 50], [1, 2, 1, 2], linear(5, 20, 0, 0), **limits)
    grid = replace(grid, links=Links(np.array([2]), np.array([3]), np.r_[-0.9], np.r_[-0.01]))
    answer = solved(grid)
    assert answer.point.p == pytest.approx([0.4, 0.15, -0.4, 0.35])
    assert answer.price_injection[2:4] == pytest.approx([0, 2000 - 500 / 0.9], abs=1e-3)


def test_why_not(congested):
    assert why_not(congested) is None
    chain = Links(np.array([0, 1]), np.array([1, 2]), np.ones(2), np.zeros(2))
    grid = replace(congested, links=chain)
    assert "more than one link" in why_not(grid)
    with pytest.raises(UsageError, match="more than one link"):
        Kernel(grid)


def test_a_probe_gives_what_a_rough_solve_does_even_when_read_after_later_solves():
    grid = grid_of(load("pglib_opf_case118_ieee"))
    kernel, closed = Kernel(grid), np.arange(grid.branches) != 36
    base = kernel.solve()
    draft = kernel.probe(closed, base, INF, Budget())
    rough = kernel.solve(closed, base, rough=True)

    assert kernel.probe(np.ones_like(closed), draft, INF, Budget()).cost == pytest.approx(base.cost)
    assert draft.answer.cost == rough.cost
    assert all(map(np.array_equal, draft.answer.point, rough.point))
    assert np.array_equal(draft.answer.price_vm, rough.price_vm)
    assert kernel.probe(closed, base, 0.9 * rough.cost, Budget()) is None


def test_a_hasty_probe_gives_up_on_few_winners_and_changes_no_cost():
    grid = grid_of(load("pglib_opf_case300_ieee"))
    kernel, rows = Kernel(grid), np.arange(grid.branches)
    base = kernel.solve()
    sure, hasty = (
        {
            row: draft.cost
            for row in rows
            if (draft := kernel.probe(rows != row, base, base.cost, Budget(), hasty=hasty))
            and draft.cost < base.cost
        }
        for hasty in (False, True)
    )
    assert hasty.items() <= sure.items()
    assert len(hasty) > 0.9 * len(sure)
    assert min(hasty.values()) == min(sure.values())


@pytest.mark.parametrize("softness", [0.0, 1e-2])
@pytest.mark.parametrize("costs", ["quadratic", "piecewise"])
def test_a_drafts_cost_is_its_answers(costs, softness):
    network = load("case9")
    if costs == "piecewise":
        curves = [[1, 0, 0, 3, 10, 90, 100, 900 + 70 * k, 300, 6000] for k in range(3)]
        network = network.replace(gencost=np.array(curves, float))
    kernel = Kernel(changed(grid_of(network), "branch", rating=np.full(9, 1.2)))
    if softness:
        kernel.soften(softness)
    draft = kernel.probe(np.ones(9, bool), kernel.solve(), INF, Budget())
    assert draft.cost == pytest.approx(draft.answer.cost, rel=1e-6)


def charged_ring(buses=60):
    """Each bus has a load, and every third one a unit. Only the first has any reactive range."""
    rng, ids = np.random.default_rng(0), np.arange(buses) + 1
    bus = Buses(ids, np.where(ids == 1, 3, 1), pd=rng.uniform(50, 150, buses))
    reach = np.where(ids[::3] == 1, 10, 0)
    gen = Generators(ids[::3], qmax=reach, qmin=-reach, pmax=600)
    branch = Branches(ids, np.roll(ids, 1), 0.004, 0.04, 0.2)
    return Network(bus, gen, branch, linear(*rng.uniform(10, 12, len(gen))))


def test_flows_absorb_the_charging_that_no_unit_can():
    network = charged_ring()
    assert solved(grid_of(network)).cost == pytest.approx(cost_of(network, "ac", "ipopt"), rel=1e-6)


@pytest.mark.parametrize("megawatts", [1e-6, 1e-5, 1e-4, 1e-3])
def test_units_with_next_to_no_capacity_do_not_stall_it(megawatts):
    answer = solved(lossless([0, 50], [1, 2], linear(10, 0), [(1, 2)], pmax=[100, megawatts]))
    assert answer.cost == pytest.approx(10 * (50 - megawatts), rel=1e-8)
    assert answer.iterations < 20
