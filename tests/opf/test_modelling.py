"""Each modelling feature in every formulation, on grids small enough to cost by hand.

The branches have no resistance, so all models lose no real power and agree on the cost.
"""

import numpy as np
import pytest

import otsengine as ots
from otsengine.formulations import FORMULATIONS

pytestmark = pytest.mark.parametrize("formulation", FORMULATIONS)


def linear(*prices):
    return [[2, 0, 0, 2, price, 0] for price in prices]


def triangle(**changes):
    """100 MW of load at bus 3. Power costs 10 $/MWh at bus 1, and 50 at bus 3."""
    return ots.Network(
        ots.Buses([1, 2, 3], kind=[3, 1, 1], pd=[0, 0, 100]),
        ots.Generators([1, 3], pmax=200, qmin=-100, qmax=100),
        ots.Branches([1, 2, 1], [2, 3, 3], x=0.1, rate_a=300),
        linear(10, 50),
    ).replace(**changes)


def one_bus(gen, gencost, **changes):
    """100 MW and 20 MVAr of load."""
    bus = ots.Buses([1], kind=3, pd=100, qd=20)
    return ots.Network(bus, gen, ots.Branches([], []), gencost, **changes)


def costing(cost, network, formulation):
    problem = ots.assemble(network, formulation)
    slow_to_prove = formulation == "ac-ots" and problem.integer.any()
    result = ots.solve(problem, options={"limits/totalnodes": 1} if slow_to_prove else None)
    assert result.objective == pytest.approx(cost, rel=2e-6)
    return result


def is_dc(formulation):
    return formulation.startswith("dc")


def test_a_single_bus_with_quadratic_costs(formulation):
    # 0.2 p + 10 = 0.4 (100 - p) + 6 at p = 60
    costs = [[2, 0, 0, 3, 0.1, 10, 5], [2, 0, 0, 3, 0.2, 6, 0]]
    result = costing(965 + 560, one_bus(ots.Generators([1, 1], pmax=200), costs), formulation)
    assert result.bus.lmp == pytest.approx([22], rel=1e-5)


def test_piecewise_and_padded_costs(formulation):
    # 10 $/MWh up to 60 MW and 80 beyond, against 50 with zero cubic and square terms
    costs = [[1, 0, 0, 3, 0, 0, 60, 600, 200, 11800], [2, 0, 0, 4, 0, 0, 50, 7, 0, 0]]
    result = costing(600 + 2007, triangle(gencost=costs), formulation)
    assert result.gen.pg == pytest.approx([60, 40], abs=1e-3)


def test_reactive_costs(formulation):
    # The first 15 MVAr cost 1 $/MVArh from one unit, and the rest 2 from the other.
    costs = [[*row, 0, 0, 0, 0] for row in linear(10, 50, 2)] + [
        [1, 0, 0, 3, 0, 0, 15, 15, 50, 190]
    ]
    network = one_bus(ots.Generators([1, 1], pmax=200, qmin=0, qmax=50), costs)
    costing(1000 if is_dc(formulation) else 1025, network, formulation)


def test_a_dc_line_with_losses_and_a_cost_joins_two_islands(formulation):
    line = ots.DcLines([1], [3], pmin=0, pmax=50, loss0=1, loss1=0.1)
    network = triangle(branch={"status": [1, 0, 0]}, dcline=line, dclinecost=linear(2))
    result = costing(50 * (10 + 2) + 56 * 50, network, formulation)
    assert [*result.dcline.pf, *result.dcline.pt] == pytest.approx([50, 44], abs=1e-3)


def test_negative_generation(formulation):
    network = triangle(gen={"pmin": [0, -30], "pmax": [200, -10]})
    costing(130 * 10 - 30 * 50, network, formulation)


def test_islands_with_no_reference_have_their_own_prices(formulation):
    network = triangle(bus={"kind": 1, "pd": [0, 30, 100]}, branch={"status": [1, 0, 0]})
    result = costing(300 + 5000, network, formulation)
    assert result.bus.lmp == pytest.approx([10, 10, 50], rel=1e-4)


def test_isolated_buses_and_rows_out_of_service_keep_their_places(formulation):
    network = triangle(bus={"kind": [3, 4, 3], "pd": [0, 30, 100]}, gen={"status": [1, 0]})
    result = costing(1000, network, formulation)
    assert np.isnan(result.bus.lmp).tolist() == [False, True, False]
    assert result.branch.pf == pytest.approx([0, 0, 100], abs=1e-3)
    assert result.gen.pg == pytest.approx([100, 0], abs=1e-3)
    assert not result.opened.size
    assert any("not served" in note for note in result.notes)


def test_a_fixed_power_factor_limits_a_dispatchable_load(formulation):
    # It would take 40 MW at 50 $/MWh, but 5 MVAr are left, and each MW draws half of one.
    gen = ots.Generators([1, 1], pmin=[0, -40], pmax=[200, 0], qmin=[0, -20], qmax=[25, 0])
    network = one_bus(gen, linear(10, 50), fixed_power_factor=True)
    costing(1000 - 40 * (40 if is_dc(formulation) else 10), network, formulation)


@pytest.mark.parametrize(("rating", "mva"), [("B", 60), ("C", 80)])
def test_the_chosen_rating_limits_the_flow(formulation, rating, mva):
    # Each end supplies half of the branch's x I², at best with both voltages at 1.1 p.u.
    reactive = 100 * 0.1 * (mva / 110) ** 2 / 2
    sent = mva if is_dc(formulation) else np.sqrt(mva**2 - reactive**2)
    branch = ots.Branches([1], [3], x=0.1, rate_a=40, rate_b=60, rate_c=80)
    result = costing(5000 - 40 * sent, triangle(branch=branch, rating=rating), formulation)
    assert result.branch.fmp == pytest.approx([40], rel=5e-3)


def test_infinite_bounds(formulation):
    gen = {"pmax": np.inf, "qmin": -np.inf, "qmax": np.inf}
    costing(1000, triangle(gen=gen, branch={"rate_a": 0}), formulation)
