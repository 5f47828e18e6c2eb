"""No envelope, loop law or semidefinite matrix may cut off an AC point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import otsengine as ots
from otsengine.assembly.sectors import sectors
from otsengine.assembly.semidefinite import maximal_cliques
from otsengine.network.grid import OperatingPoint
from otsengine.network.loops import short_loops
from otsengine.network.network import grid_of
from otsengine.problem import Options
from otsengine.switching.bounds.region import Rules
from otsengine.switching.bounds.regional import AcRelaxation
from tests.assembly.test_validity import around_a_point
from tests.grids import examples, incidence, injections, random_network, seeds, solved


def columns_at(problem, grid, point, z):
    """Worked out from the voltages alone. `grid` and `z` are of the branches in the problem."""
    (f, t, r, x, charging, tap, shift, *_), v = grid.branch, point.vm
    voltage, (centre, half, known) = v * np.exp(1j * point.va), sectors(grid)
    near, far = z * voltage[f] / (tap * np.exp(1j * shift)), z * voltage[t]
    current = (near - far) / (r + 1j * x)
    series = near * current.conj()
    sf, st = (
        series - 0.5j * charging * abs(near) ** 2,
        -far * current.conj() - 0.5j * charging * abs(far) ** 2,
    )
    angle = np.angle(voltage[f] / voltage[t] * np.exp(-1j * centre))
    up = (v - grid.bus.vmin) / (grid.bus.vmax - grid.bus.vmin).clip(min=1e-300)
    values = {
        "z": z,
        "e": v**2,
        "magnitude": v,
        "pg": point.p,
        "qg": point.q,
        "swing": z * angle / half,
        "p_series": series.real,
        "q_series": series.imag,
        "current": abs(current) ** 2,
        "pf": sf.real,
        "qf": sf.imag,
        "pt": st.real,
        "qt": st.imag,
        "ef": z * v[f] ** 2,
        "et": z * v[t] ** 2,
        "sine": np.where(known, np.sin(angle) / np.sin(half), angle / half),
        "versine": np.where(known, (1 - np.cos(angle)) / (1 - np.cos(half)), 1),
    }
    for k, (a, b) in enumerate(np.ndindex(2, 2), 1):
        values[f"corner_{k}"] = abs(1 - a - up[f]) * abs(1 - b - up[t])
    columns = np.zeros(len(problem.cost))
    for name in values.keys() & problem.columns.keys():
        columns[problem.columns[name]] = values[name][problem.owners[name].elements]
    for family in problem.semidefinite:  # each is [Re W, -Im W; Im W, Re W] less its first row
        size = (family.order + 1) // 2
        real, imaginary = family.columns[:, -size:, -size:], family.columns[:, -size:, : size - 1]
        members = voltage[np.diagonal(real, axis1=1, axis2=2) - problem.columns["e"].start]
        products = members[:, :, None] * members[:, None, :].conj()
        sign = family.weight[:, -size:, : size - 1]
        columns[real] = products.real
        columns[imaginary[sign != 0]] = (sign * products.imag[:, :, 1:])[sign != 0]
    return columns


def loosened(network, seed):
    """Some branches lose their angle limits, and others have them a whole turn further on."""
    branch, luck = network.branch, np.random.default_rng(seed).random(len(network.branch))
    limits = {
        "angmin": np.where(luck < 0.3, -360, branch.angmin),
        "angmax": np.where(luck < 0.2, 360, branch.angmax),
    }
    return network.replace(branch={**limits, "shift": branch.shift + 360 * (luck > 0.8)})


@pytest.mark.parametrize("formulation", ["qc", "sdp"])
@examples(60)
@given(seeds, st.booleans())
def test_an_ac_point_satisfies_every_row(formulation, seed, loose):
    network, point = around_a_point(seed, 0)
    network = loosened(network, seed) if loose else network
    problem = ots.assemble(network, formulation)
    assert (
        problem.violation(columns_at(problem, grid_of(network), point, 1.0 * point.closed)) < 1e-8
    )


@examples(150)
@given(seeds, st.integers(0, 4), st.booleans())
def test_an_ac_point_of_any_topology_satisfies_the_model_of_its_region(seed, most_open, loose):
    network, point = around_a_point(seed, most_open)
    network, every = loosened(network, seed) if loose else network, np.ones(len(point.closed), bool)
    relaxation = AcRelaxation(network, Options(), Rules(every, every, max_open=most_open))
    decided = np.random.default_rng(seed).random(len(every)) < 0.4
    region = relaxation.whole._replace(
        status=np.where(decided, point.closed, relaxation.whole.status)
    )
    cost = (100 * point.p * network.gencost[:, 5] + network.gencost[:, 6]).sum()
    problem, grid = relaxation.model(region, cost).problem, region.grid(grid_of(network))
    assert (
        problem.violation(columns_at(problem, grid, point, 1.0 * point.closed[region.kept])) < 1e-8
    )


def test_a_flow_that_winds_round_a_ring_is_kept():
    """Its angles add up to a whole turn, which a loop law of zero would refuse."""
    ids, angle = np.arange(1, 9), 45.0 * np.arange(8)
    bus = ots.Buses(ids, kind=[3] + [1] * 7, vm=1.0, va=angle, vmin=0.99, vmax=1.01)
    branch = ots.Branches(ids, np.roll(ids, -1), r=0.01, x=0.2, rate_a=400)
    sent = injections(bus, branch)
    gen = ots.Generators(ids, pmax=500, qmax=500, qmin=-500)
    network = ots.Network(bus, gen, branch, np.tile([2, 0, 0, 2, 10, 0], (8, 1)))
    point = OperatingPoint(bus.vm, np.radians(angle), sent.real / 100, sent.imag / 100, np.ones(8))
    problem, grid = ots.assemble(network, "qc"), grid_of(network)
    assert sectors(grid).known.all()
    assert problem.violation(columns_at(problem, grid, point, point.closed)) < 1e-8


@examples(20)
@given(seeds)
def test_the_first_loops_span_those_of_the_first_branches(seed):
    network, rng = random_network(seed, buses=9, chords=6), np.random.default_rng(seed)
    arcs, order = incidence(network), rng.permutation(len(network.branch))
    loop, branch, sign = short_loops(grid_of(network), order, rng.random(len(order)))
    matrix = np.zeros((loop.max() + 1, len(order)))
    matrix[loop, branch] = sign
    assert not (matrix @ arcs).any()
    for count in (10, 13, len(order)):
        among = matrix[~matrix[:, order[count:]].any(axis=1)]
        wanted = count - np.linalg.matrix_rank(arcs[order[:count]])
        assert len(among) == np.linalg.matrix_rank(among) == wanted


@examples(20)
@given(seeds)
def test_the_cliques_are_maximal_and_cover_every_loop(seed):
    grid = grid_of(random_network(seed, buses=12, chords=7))
    cliques = [set(row) for rows in maximal_cliques(12, *grid.branch[:2]) for row in rows.tolist()]
    assert not any(one < other for one in cliques for other in cliques)
    assert all(
        any({f, t} <= clique for clique in cliques) for f, t in zip(*grid.branch[:2], strict=True)
    )


@examples(12)
@given(seeds)
def test_each_relaxation_lies_between_the_cone_and_the_ac_cost(seed):
    network = random_network(seed, quadratic=seed % 2)
    cone, exact = solved(network, "soc").bound, solved(network, "ac").objective
    for name in ("qc", "sdp"):
        result = solved(network, name)
        assert result.meaning == "lower-bound"
        assert cone * (1 - 1e-5) <= result.bound <= exact * (1 + 1e-7)


@pytest.mark.parametrize(
    ("case", "formulation", "gap"),
    [
        # QC gaps from PGLib-OPF's BASELINE.md, and SDP gaps from A. Oustry's SDP-MILP4OPF
        ("case3_lmbd", "qc", 1.22),
        ("case118_ieee", "qc", 0.79),
        ("case14_ieee__sad", "qc", 21.48),
        ("case179_goc__sad", "qc", 1.01),
        ("case30_ieee", "sdp", 0.0),
        ("case118_ieee", "sdp", 0.07),
    ],
)
def test_published_gaps(case, formulation, gap):
    network = ots.load(f"pglib_opf_{case}")
    result, exact = solved(network, formulation), solved(network, "ac").objective
    assert result.status == "optimal"
    assert 0 <= 100 * (1 - result.bound / exact) <= gap + 0.01
