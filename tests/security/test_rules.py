"""Islanding, reactive limits, remote control and shared mismatches, against a plain power flow."""

import numpy as np
import pytest
from hypothesis import given

import otsengine as ots
from otsengine.io.draft import stacked
from otsengine.network.contingencies import Contingencies, label_of
from otsengine.network.details import AMPERES, MW, Capability, Controls, Details, Limits
from otsengine.network.outages import Watched
from otsengine.network.set_points import file_point
from otsengine.security.assessors import AcAssessor, assessor_for
from otsengine.security.outcome import check_outages
from otsengine.support.budget import Budget
from tests.grids import examples, rows, seeds, solved
from tests.security.plain_flow import lost_load, plain_flow
from tests.security.plain_judge import standing
from tests.security.reference import by_branch, dc_flow_law, dc_secure_cost, tight_network


def with_spurs(seed):
    """A chain of two loads and a unit hang from the mesh, and one load hangs by two lines."""
    network = tight_network(seed, share=0.4)
    ids, rng = network.bus.id, np.random.default_rng(seed)
    new, near = 100 + np.arange(4), rng.choice(ids, 4, replace=False)
    spurs = ots.Branches(
        [near[0], new[1], new[2], near[2], new[3]],
        [new[0], new[0], near[1], new[3], near[3]],
        *(0.005, 0.06, 0.01, 90, 90, 90),
    )
    unit = ots.Generators(new[2:3], 30, qmax=99, qmin=-99, pmax=rng.choice([60, 5000]))
    return network.replace(
        bus=stacked(network.bus, ots.Buses(new, [1, 1, 2, 1], [12, 9, 4, 15], [3, 2, 0, 4])),
        branch=stacked(network.branch, spurs),
        gen=stacked(network.gen, unit),
        gencost=np.vstack([network.gencost, network.gencost[:1]]),
    )


def every_outage(network):
    """Pairs of branch rows and unit rows."""
    count = len(network.branch)
    groups = [([count - 1, count], []), ([count - 4, count - 3], []), ([count - 2], [1])]
    return [*(([row], []) for row in range(1, count + 1)), ([], [len(network.gen)]), *groups]


def flowed(network, **options):
    """The result, once the product's own check of outages has passed it too."""
    labels = tuple(label_of(*outage) for outage in every_outage(network))
    result = ots.flow(network, outages=labels, **options)
    study = Contingencies(network, labels, q_limits="q_limits" in options, at_set_points=True)
    assessor = assessor_for(study, options.get("model", "ac"), "matpower")
    found = assessor.assess(assessor.solve(file_point(network), shared=False), Budget())
    assert check_outages(result, assessor, found) is None
    return result


def assert_equals_plain_flows(network, pg, outages, **rules):
    """On the outages that the root finder solves, which must be most."""
    found = [(one, plain_flow(network, pg, network.gen.vg, *one, **rules)) for one in outages]
    labels, after = zip(*((label_of(*one), state) for one, state in found if state), strict=True)
    result = ots.flow(network, outages=labels, q_limits="q_limits" in rules)
    assert len(labels) > len(outages) / 2 and result.security.unsolved == ()
    before = np.hypot([result.branch.pf, result.branch.pt], [result.branch.qf, result.branch.qt])
    excess = [flows - network.branch.rate_c for flows, _ in after]
    expected = np.max([before.max(axis=0) - network.branch.rate_a, *excess], axis=0).clip(min=0)
    assert by_branch(network, result.security) == pytest.approx(expected, abs=1e-3)


@given(seeds)
@examples(6)
def test_the_piece_with_the_most_capacity_goes_on_in_ac(seed):
    network = with_spurs(seed)
    result = flowed(network)
    assert result.security.unsolved == ()
    assert_equals_plain_flows(network, result.gen.pg, every_outage(network))
    expected = {label_of(*one): lost_load(network, *one) for one in every_outage(network)}
    lost = {one.outage: one.mw for one in result.security.lost_load}
    assert lost == pytest.approx({label: mw for label, mw in expected.items() if mw})


@given(seeds)
@examples(10)
def test_the_piece_with_the_most_capacity_goes_on_in_dc(seed):
    network = with_spurs(seed)
    result, branch = flowed(network, model="dc"), network.branch
    excess = [np.abs(result.branch.pf) - branch.rate_a]
    for branches, units in every_outage(network):
        slopes, rest = dc_flow_law(network, branches, units)
        excess.append(np.abs(slopes @ result.gen.pg + rest) - branch.rate_c)
    expected = np.max(excess, axis=0).clip(min=0)
    assert by_branch(network, result.security) == pytest.approx(expected, abs=2e-4)


@given(seeds)
@examples(6)
def test_the_secure_dc_dispatch_with_islanding_equals_one_dense_lp(seed):
    network = with_spurs(seed)
    outages = every_outage(network)
    result = solved(network, "dc", outages=[label_of(*one) for one in outages])
    least = dc_secure_cost(network, 2000, outages)
    assert result.objective == (least and pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_the_secure_ac_dispatch_with_islanding_has_the_overload_of_plain_flows(seed):
    network = with_spurs(seed)
    result = solved(network, "ac", outages="all")
    plain = standing(network, result)
    assert (result.status, set(result.security.islanding)) == ("locally-optimal", plain.islanding)
    assert result.penalty == pytest.approx(2000 * plain.overload, abs=2)
    lost = {row: mw for row, mw in enumerate(plain.lost, 1) if mw}
    assert {one.outage: one.mw for one in result.security.lost_load} == pytest.approx(lost)


def with_narrow_ranges(network):
    free = ots.flow(network).gen
    margin = np.random.default_rng(0).uniform(2, 12, (2, len(network.gen)))
    return network.replace(gen={"qmin": free.qg - margin[0], "qmax": free.qg + margin[1]})


@given(seeds)
@examples(6)
def test_units_let_go_at_their_reactive_limits_after_an_outage(seed):
    network = with_narrow_ranges(tight_network(seed, share=0.4))
    result = flowed(network, q_limits=True)
    assert result.security.overload != pytest.approx(flowed(network).security.overload)
    with_reference = [outage for outage in every_outage(network) if 1 not in outage[1]]
    assert_equals_plain_flows(network, result.gen.pg, with_reference, q_limits=True)


def remotely(network):
    """The last unit holds the nearest bus that has none, at the voltage that it had."""
    gen, branch, before = network.gen, network.branch, ots.flow(network)
    ends = np.array([branch.from_bus, branch.to_bus])
    far = np.setdiff1d(ends[::-1][ends == gen.bus[-1]], gen.bus)[:1]
    regulated = rows(network.bus, np.r_[gen.bus[:-1], far if far.size else gen.bus[-1:]])
    controls = Controls([len(gen)], regulated=network.bus.id[regulated[-1]])
    changed = network.replace(
        gen={"vg": before.bus.vm[regulated]}, details=Details(controls=controls)
    )
    return changed, regulated


@given(seeds)
@examples(6)
def test_powsybl_shares_within_the_units_limits_and_holds_remote_buses(seed):
    network, regulated = remotely(tight_network(seed, share=0.4))
    gen = network.gen
    room = np.where(np.arange(len(gen)) % 2, 3, 400)
    network = network.replace(
        bus={"pd": 1.1 * network.bus.pd}, gen={"pmax": gen.pg + room}, rules="powsybl"
    )
    result = flowed(network)
    assert result.bus.vm[regulated] == pytest.approx(gen.vg)
    assert result.gen.pg[1] <= gen.pg[1] + 3 + 1e-6
    assert_equals_plain_flows(network, gen.pg, every_outage(network), regulated=regulated)
    flowed(network, model="dc")


def two_units(**changes):
    return ots.Network(
        ots.Buses([1, 2, 3], [3, 2, 1], pd=[0, 0, 100], qd=[0, 0, 60], base_kv=200),
        ots.Generators([1, 2], 50, vg=1.02, qmin=-200, qmax=[200, 40], pmax=200),
        ots.Branches([1, 2, 1], [3, 3, 3], r=0.01, x=0.1, b=[0, 0, 0.9]),
        rules="powsybl",
    ).replace(**changes)


def test_a_unit_holds_its_voltage_again_once_it_can():
    network = two_units(gen={"qmin": [-200, 12]}, rules="matpower")
    study = Contingencies(network, (3,), q_limits=True, at_set_points=True)
    assessor = AcAssessor(study)
    point = assessor.solve(file_point(network), shared=False)
    assert (point.q[1], point.vm[1] > 1.021) == (pytest.approx(0.12), True)
    assert abs(assessor.states(point, np.array([0]))[0][0, 1]) == pytest.approx(1.02)


def test_units_that_hold_one_bus_share_by_their_keys_until_one_is_at_its_limit():
    def outputs(qmax):
        details = Details(controls=Controls([1, 2], regulated=3, q_key=[1, 3]))
        result = ots.flow(two_units(gen={"qmax": [200, qmax]}, details=details), open=[3])
        assert result.bus.vm[2] == pytest.approx(1.02)
        return result.gen.qg

    assert outputs(99)[1] == pytest.approx(3 * outputs(99)[0])
    assert outputs(20)[1] == pytest.approx(20)


def test_units_on_tied_busbars_act_as_one_until_the_coupler_opens():
    branch = ots.Branches([1, 2, 1], [3, 3, 2], x=[0.1, 0.3, 0])
    network = two_units(branch=branch, gen={"qmin": 0, "qmax": [100, 300], "vg": [1.02, 1.01]})
    assessor = AcAssessor(Contingencies(network, (3,), at_set_points=True))
    point = assessor.solve(file_point(network), shared=False)
    assert point.q[1] == pytest.approx(3 * point.q[0])
    assert point.vm[:2] == pytest.approx([1.02, 1.02], abs=1e-5)
    assert np.abs(assessor.states(point, np.array([0]))[0][0, :2]) == pytest.approx([1.02, 1.01])


def test_the_reactive_limit_is_that_of_the_curve_at_the_shared_output():
    curve = Capability([2, 2], p=[0, 100], qmin=-10, qmax=[20, 0])
    result = ots.flow(two_units(gen={"pg": 20}, details=Details(capability=curve)), open=[3])
    assert result.gen.pg[1] > 50
    assert result.gen.qg[1] == pytest.approx(20 - result.gen.pg[1] / 5)


def test_an_idle_unit_takes_no_share_under_powsybls_rules():
    network = two_units(gen={"pg": [50, 0]})
    assert ots.flow(network).gen.pg[1] == pytest.approx(0, abs=1e-6)
    assert ots.flow(network.replace(gen={"pg": [50, 1]}), model="dc").gen.pg[1] == 25.5


@pytest.mark.parametrize("kind", [AMPERES, MW])
def test_a_limit_is_judged_in_its_own_unit_at_its_own_end(kind):
    limits, rating = (
        Limits([1], end=1, kind=kind, permanent=30),
        30 * (0.2 * 3**0.5) ** (kind == AMPERES),
    )
    network = two_units(branch={"rate_a": [rating, 0, 0]}, details=Details(limits=limits))
    result = ots.flow(network, outages=[3])
    # Only a file of PowSyBl's own leaves a small mismatch unshared, which the outages never do.
    after = ots.flow(network.replace(rules="matpower"), open=[3], rules="powsybl")
    power = complex(after.branch.pt[0], after.branch.qt[0])
    expected = abs(power) / after.bus.vm[2] if kind == AMPERES else abs(power.real)
    assert result.security.violations[0].flow == pytest.approx(expected)
    assessor = AcAssessor(Contingencies(network, (3,), at_set_points=True))
    found = assessor.assess(assessor.solve(file_point(network), shared=False), Budget())
    assert check_outages(result, assessor, found) is None


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_several_slacks_each_hold_their_angle(model):
    details = Details(controls=Controls([2], holds_angle=1))
    network = two_units(bus={"va": [0, -1, 0]}, details=details, rules="matpower")
    network = network.replace(branch={"rate_a": 1})
    result = ots.flow(network, model=model, outages=[3])
    after = ots.flow(network, model=model, open=[3])
    assert result.bus.va[:2] == pytest.approx([0, -1], abs=1e-6)
    (first,) = (one.flow for one in result.security.violations if one.branch == 1)
    assert first == pytest.approx(np.hypot(after.branch.pf, np.nan_to_num(after.branch.qf))[0])


def test_a_bus_with_no_stored_voltage_starts_from_its_neighbours():
    network = two_units(bus={"va": [-50, -50, 0], "vm": [1.02, 1.02, 1]})
    assert np.degrees(file_point(network).va) == pytest.approx(-50)


@pytest.mark.parametrize("rules", ["matpower", "powsybl"])
def test_the_sensitivities_are_those_of_the_flows_under_the_limits(rules):
    network = with_narrow_ranges(remotely(with_spurs(3))[0]).replace(rules=rules)
    assessor = AcAssessor(Contingencies(network, "all", q_limits=True))
    point, grid = assessor.solve(file_point(network), shared=False), assessor.grid
    outages = np.array([0, 2, 10, 12])
    watched, prices = Watched(outages, np.array([4, 5, 3, 3]), outages % 2), np.arange(1.0, 5)
    controls = np.r_[: grid.units, 2 * grid.units + assessor.flow.held]
    direction = np.random.default_rng(0).normal(size=(1, len(controls)))

    def at(step):
        moved = np.concatenate([point.p, point.q, point.vm])
        moved[controls] += step * direction[0]
        there = point._replace(p=moved[: grid.units], vm=moved[2 * grid.units :])
        failed = assessor.outages(point.closed)
        return assessor.flow.differentiate(there, failed, watched, prices, controls, direction)

    here, ahead, behind = at(0), at(1e-4), at(-1e-4)
    assert here.gradient @ direction[0] == pytest.approx(
        (ahead.flow - behind.flow) / 2e-4, rel=2e-3
    )
    bend = ((prices * here.flow / abs(here.flow)).conj() @ (ahead.gradient - behind.gradient)).real
    assert here.curvature[0] == pytest.approx(bend / 2e-4, rel=2e-3, abs=2e-2)
