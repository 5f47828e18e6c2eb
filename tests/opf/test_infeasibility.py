import re

import pytest

import otsengine as ots
from otsengine.formulations import FORMULATIONS
from tests.grids import solved


def feeder(**changes):
    """100 MW of load at bus 2, behind one lossless branch."""
    return ots.Network(
        ots.Buses([1, 2], kind=[3, 1], pd=[0, 100]),
        ots.Generators([1, 2], pmax=[200, 0], qmin=-100, qmax=100),
        ots.Branches([1], [2], x=0.01),
        [[2, 0, 0, 2, 10, 0]] * 2,
    ).replace(**changes)


def explanation(network, formulation):
    result = solved(network, formulation)
    assert result.status.endswith("infeasible")
    assert result.objective is None
    return result.notes[-1]


def give(note, limit):
    return float(re.search(rf"{limit}[^;]*? by (\S+)", note)[1])


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_an_island_short_of_generation(formulation):
    network = feeder(branch={"status": 0}, gen={"pmax": [200, 30]})
    expected = "the island of bus 2 has 100 MW of load but can generate only 30 MW"
    assert explanation(network, formulation) == expected


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_limit_that_keeps_power_from_the_load(formulation):
    """Either the branch carries 20 MW more, or the unit behind it makes them."""
    note = explanation(feeder(branch={"rate_a": 80}), formulation)
    assert give(note, "(?:rating of branch 1|pmax of gen 2)") == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("formulation", ["dc", "ac", "soc"])
def test_a_minimum_output_above_the_load(formulation):
    note = explanation(feeder(gen={"pmin": [130, 0]}), formulation)
    assert give(note, "pmin of gen") == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("formulation", ["dc", "ac", "soc"])
def test_an_angle_limit(formulation):
    # 1 p.u. through x = 0.01 at 1 p.u. takes 0.573 degrees.
    network = feeder(branch={"angmin": -0.2, "angmax": 0.2}, bus={"vmin": 1, "vmax": 1})
    note = explanation(network, formulation)
    assert give(note, "angle limit of branch 1") == pytest.approx(0.373, abs=0.002)


@pytest.mark.parametrize("formulation", ["ac", "soc"])
def test_a_voltage_limit(formulation):
    # With no load and no reactive power, both voltages are equal.
    bus = {"pd": 0, "vmin": [0.9, 1.05], "vmax": [1.0, 1.1]}
    note = explanation(feeder(bus=bus, gen={"qmin": 0, "qmax": 0}), formulation)
    assert give(note, "vm(?:in|ax) of bus") == pytest.approx(0.05, abs=1e-3)
