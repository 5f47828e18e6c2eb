import pickle

import numpy as np
import pytest

import otsengine as ots
from otsengine.assembly import sectors
from otsengine.formulations import FORMULATIONS
from otsengine.network.network import grid_of
from otsengine.solvers import able_solvers
from tests.grids import rows, solved

NETWORK = ots.load("pglib_opf_case5_pjm")
STEP = 0.05  # MW, MVAr or MVA
PAIRS = [
    (name, solver) for name in FORMULATIONS for solver in able_solvers(ots.assemble(NETWORK, name))
]


def slope(network, formulation, table, column, row):
    """Of the optimal cost by one entry of the case, as a central difference."""

    def cost(change):
        values = getattr(getattr(network, table), column).copy()
        values[row] += change
        changed = network.replace(**{table: {column: values}})
        return ots.solve(ots.assemble(changed, formulation)).objective

    return (cost(STEP) - cost(-STEP)) / (2 * STEP)


@pytest.mark.parametrize(("formulation", "solver"), PAIRS)
def test_prices_are_the_slopes_of_the_cost(formulation, solver, monkeypatch):
    held = sectors._rated_angle(grid_of(NETWORK))  # as the price of a rating in qc holds them
    monkeypatch.setattr(sectors, "_rated_angle", lambda _: held)
    result = ots.solve(ots.assemble(NETWORK, formulation), solver=solver, time_limit=1.5)
    network, fixed = NETWORK.open(result.opened), FORMULATIONS[formulation].fixed or formulation
    dearest, tightest = result.bus.lmp.argmax(), result.branch.fmp.argmax()
    slopes = {
        result.bus.lmp[dearest]: slope(network, fixed, "bus", "pd", dearest),
        result.branch.fmp[tightest]: -slope(network, fixed, "branch", "rate_a", tightest),
    }
    if fixed != "dc":
        slopes[result.bus.lmp_q[1]] = slope(network, fixed, "bus", "qd", 1)
    assert list(slopes) == pytest.approx(list(slopes.values()), abs=0.01)


def test_the_dc_rent_is_what_the_ratings_earn():
    result = ots.solve(ots.assemble(NETWORK, "dc"))
    assert result.market.congested == 1
    assert result.market.congestion_rent == pytest.approx(result.branch.fmp @ NETWORK.branch.rate_a)
    assert not result.bus.lmp_loss.any()
    assert result.bus.lmp_congestion == pytest.approx(result.bus.lmp - result.bus.lmp[3])


@pytest.mark.parametrize(
    ("formulation", "solver"),
    [
        *(("dc-ots", solver) for solver in ("highs", "clarabel", "ipopt")),
        *(("soc-ots", solver) for solver in ("clarabel", "ipopt")),
        *((name, None) for name in ("ac-ots", "soc-ots-bilinear", "soc-ots-bigm", 9)),
    ],
)
@pytest.mark.parametrize("most_closed", [1, 0.6])
def test_the_fmp_of_a_relaxed_model_is_the_slope_of_its_cost(formulation, solver, most_closed):
    def relaxed(rate_a):
        network = NETWORK.replace(branch={"rate_a": rate_a})
        problem = ots.assemble(network, formulation, big_m=100).relaxed()
        return ots.solve(problem.with_bounds("z", upper=most_closed), solver=solver)

    rate_a = np.array([250, 426, 200, 426, 426, 150])
    fmp = relaxed(rate_a).branch.fmp
    step = 0.2 * (np.arange(len(rate_a)) == fmp.argmax())
    saving = (relaxed(rate_a - step).objective - relaxed(rate_a + step).objective) / 0.4
    assert saving > 1
    assert fmp.max() == pytest.approx(saving, abs=0.02)


@pytest.mark.parametrize("formulation", ["dc", "soc", "ac"])
def test_the_rent_is_what_the_branches_collect_whatever_the_shunts_draw(formulation):
    network = NETWORK.replace(bus={"gs": [0, 30, -10, 20, 0]})
    result, ends = solved(network, formulation), (network.branch.from_bus, network.branch.to_bus)
    at_from, at_to = (result.bus.lmp[rows(network.bus, end)] for end in ends)
    collected = -(at_from @ result.branch.pf + at_to @ result.branch.pt)
    assert result.market.congestion_rent == pytest.approx(collected)


def test_an_uncongested_dc_grid_with_shunts_has_no_rent():
    network = NETWORK.replace(bus={"gs": 10}, branch={"rate_a": 0})
    assert solved(network, "dc").market.congestion_rent == pytest.approx(0, abs=1e-6)


def test_without_binding_limits_the_ac_price_is_energy_and_loss():
    network = ots.load("case9")
    generator = np.isin(network.bus.id, network.gen.bus)
    bus = ots.solve(
        ots.assemble(network.replace(bus={"vmax": np.where(generator, 1.05, 2)}), "ac")
    ).bus
    assert bus.lmp_energy == pytest.approx(bus.lmp[0])
    assert np.abs(bus.lmp_loss).max() > 0.3
    assert bus.lmp_congestion == pytest.approx(0, abs=1e-4)


def test_a_cone_has_prices_but_no_split():
    bus = ots.solve(ots.assemble(NETWORK, "soc")).bus
    assert np.isfinite(bus.lmp).all()
    assert np.isnan([bus.lmp_energy, bus.lmp_loss, bus.lmp_congestion]).all()


def test_the_parts_survive_pickle_and_json(tmp_path):
    result = ots.solve(ots.assemble(NETWORK, "ac"), condition=False)
    copy = pickle.loads(pickle.dumps(result))
    ots.write_result(result, tmp_path / "result.json")
    for bus in (copy.bus, ots.read_result(tmp_path / "result.json").bus):
        assert np.abs(bus.lmp_congestion).max() > 10
        assert bus.lmp_energy + bus.lmp_loss + bus.lmp_congestion == pytest.approx(result.bus.lmp)


def test_a_switching_result_keeps_the_market_before(tmp_path):
    closed = ots.solve(ots.assemble(NETWORK, "dc"))
    ots.write_result(ots.solve(ots.assemble(NETWORK, "dc-ots")), tmp_path / "result.json")
    result = ots.read_result(tmp_path / "result.json")
    assert result.objective < result.objective_before == pytest.approx(closed.objective)
    assert vars(result.market_before) == pytest.approx(vars(closed.market))
