"""Costs that other programs found, in $/h."""

import pytest

import otsengine as ots
from tests.grids import solved

# (ac, dc) from MATPOWER 8.1's runopf and rundcopf, by MIPS with tolerances of 1e-8.
MATPOWER = {
    "case6ww": (3143.974530, 3046.412512),
    "case9": (5296.686204, 5216.026608),
    "case9Q": (5301.104802, 5216.026608),
    "case14": (8081.524743, 7642.591777),
    "case24_ieee_rts": (63352.202549, 61001.240312),
    "case30pwl": (5835.066580, 5732.800004),
    "case33bw": (78.353543, 74.300000),
    "case39": (41864.177794, 41263.940786),
    "case89pegase": (5819.806121, 5733.370870),
    "case118": (129660.694064, 125947.881418),
    "case141": (251.546412, 238.892500),
    "case300": (719725.098909, 706292.324244),
    "case_RTS_GMLC": (231536.184813, 225806.071588),
    "case1354pegase": (74069.354569, 73059.670000),
}
# (ac, dc, cone gap in per cent) from BASELINE.md of PGLib-OPF v23.07. None is infeasible.
PGLIB = {
    "case3_lmbd__sad": (5.9593e03, 5.8560e03, 3.75),
    "case5_pjm": (1.7552e04, 1.7480e04, 14.55),
    "case5_pjm__sad": (2.6109e04, None, 3.62),
    "case24_ieee_rts__sad": (7.6918e04, 7.8122e04, 9.55),
    "case30_ieee": (8.2085e03, 7.4728e03, 18.84),
    "case118_ieee": (9.7214e04, 9.3101e04, 0.91),
    "case118_ieee__api": (2.4961e05, 2.3129e05, 26.17),
    "case300_ieee": (5.6522e05, 5.1785e05, 2.63),
}


@pytest.mark.parametrize("case", MATPOWER)
def test_matpower(case):
    network = ots.load(case).replace(dcline={"status": 0})  # as MATPOWER does by default
    costs = solved(network, "ac").objective, solved(network, "dc").objective
    assert costs == pytest.approx(MATPOWER[case], rel=1e-7)


@pytest.mark.parametrize("case", PGLIB)
def test_pglib(case):
    network, (ac, dc, gap) = ots.load(f"pglib_opf_{case}"), PGLIB[case]
    exact, linear = solved(network, "ac"), solved(network, "dc", dc_model="admittance")

    assert exact.objective == pytest.approx(ac, rel=1e-4)
    assert exact.violation < 1e-6
    # The published gaps are rounded up to the next 0.01.
    assert gap - 0.011 < 100 * (1 - solved(network, "soc").bound / exact.objective) < gap + 0.001
    if dc is None:
        assert linear.status == "infeasible"
    else:
        assert linear.objective == pytest.approx(dc, rel=1e-4)


def test_ac_switching_on_case5_pjm():
    """PowerModels.jl's tests expect 15174 on this grid."""
    problem = ots.assemble(ots.load("pglib_opf_case5_pjm"), "ac-ots")
    result = ots.solve(problem, options={"limits/totalnodes": 5})
    assert result.objective == pytest.approx(15174.03, abs=0.01)
    assert result.before.objective == pytest.approx(17551.89, abs=0.01)
    assert result.violation < 1e-6
