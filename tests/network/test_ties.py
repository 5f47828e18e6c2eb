import numpy as np
import pytest
from pypower.api import ppoption, runpf

import otsengine as ots
from otsengine.io.draft import stacked
from otsengine.io.matlab import run

WHOLE = ots.load("pglib_opf_case5_pjm")
ROWS = [1, 2, 3, 4, 5, 6]


@pytest.fixture(scope="module")
def tied():
    """Bus 1 is 1, 11 and 12, in a loop of ties. Bus 4's load is behind a chain, partly doubled."""
    pd, qd = WHOLE.bus.pd.copy(), WHOLE.bus.qd.copy()
    added = ots.Buses([11, 12, 41, 42], [2, 1, 1, 1], [0, 0, 0, pd[3]], [0, 0, 0, qd[3]])
    pd[3] = qd[3] = 0
    ties = ots.Branches([1, 11, 12, 4, 41, 41], [11, 12, 1, 41, 42, 42], x=[0, 0, 1e-17, 0, 0, 0])
    return WHOLE.replace(
        bus=stacked(WHOLE.bus.replace(pd=pd, qd=qd), added),
        branch=stacked(WHOLE.branch.replace(from_bus=[1, 12, 11, 2, 3, 4]), ties),
        gen={"bus": [1, 11, 3, 4, 5]},
    )


@pytest.mark.parametrize("formulation", ["ac", "dc"])
def test_a_solve_is_that_of_the_joined_buses(tied, formulation):
    found, expected = (ots.solve(ots.assemble(case, formulation)) for case in (tied, WHOLE))
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert found.bus.id.tolist() == [1, 2, 3, 4, 5, 11, 12, 41, 42]
    assert found.bus.lmp[5:] == pytest.approx(expected.bus.lmp[[0, 0, 3, 3]], rel=1e-3)
    assert found.branch.pf[9:] == pytest.approx([400, 200, 200])
    assert "branch row 7, 8, 9, 10, 11 and 1 more" in found.notes[0]
    if formulation == "ac":
        assert found.violation < 1e-6


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_outages_with_units_that_disagree_across_a_tie(tied, model):
    voltages = {"vg": [1.05, 1.01, 1, 1, 1]}
    found, expected = (
        ots.flow(case.replace(gen=voltages), model=model, outages=ROWS) for case in (tied, WHOLE)
    )
    assert found.branch.pf[:6] == pytest.approx(expected.branch.pf, abs=0.05)
    assert found.security.overload == pytest.approx(expected.security.overload, abs=0.05)


def test_reactive_power_crosses_a_tie_between_fixed_voltages(tied):
    def cost(network, buses):
        fixed = np.isin(network.bus.id, buses)
        limits = {"vmin": np.where(fixed, 1.02, 0.9), "vmax": np.where(fixed, 1.02, 1.1)}
        return ots.solve(ots.assemble(network.replace(bus=limits), "ac")).objective

    assert cost(tied, [4, 41, 42]) == pytest.approx(cost(WHOLE, [4]), rel=1e-4)


def test_a_tie_can_fail_open_close_and_bind(tied):
    assert list(ots.flow(tied, outages=range(7, 13)).security.islanding) == [10]
    parted = ots.flow(tied.open([8, 9]))
    assert parted.branch.pf[[1, 7, 8]] == pytest.approx([0, 0, 0], abs=1e-3)
    plan = ots.switch(tied.open([8, 9]), model="dc", actions="close", max_actions=1)
    assert plan.objective <= ots.solve(ots.assemble(tied, "dc")).objective * (1 + 1e-4)
    rated = tied.replace(branch={"rate_a": np.where(np.arange(12) == 9, 390, 0)})
    assert ots.solve(ots.assemble(rated, "dc")).status == "infeasible"


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_switching_finds_the_same_plan(tied, model):
    found, expected = (
        ots.switch(case, model=model, switchable=ROWS, max_trials=100, time_limit=15)
        for case in (tied, WHOLE)
    )
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert found.bound <= found.objective


def test_a_written_case_solves_in_pypower_and_reads_back_the_same(tied, tmp_path):
    ots.write_case(tied, path := tmp_path / "tied.m")
    again = ots.load(path)
    assert again.branch.x.tolist() == tied.branch.x.tolist()
    assert again.extras.keys() == tied.extras.keys()
    case = run(path.read_text())[0]["mpc"]
    tables = {name: np.array(case[name]) for name in ("bus", "gen", "branch")}
    theirs, success = runpf(
        {"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0)
    )
    assert success
    assert theirs["bus"][:, 7] == pytest.approx(ots.flow(tied).bus.vm)
