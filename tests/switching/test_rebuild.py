"""The moves that only a screened search makes, on a small grid that is made to screen."""

import numpy as np

import otsengine as ots
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models import ac
from otsengine.switching.search.descent import Descent
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.local_search import LocalSearch
from otsengine.switching.search.model import UNCHANGED
from otsengine.switching.search.neighbourhood import nearest


def test_the_nearest_slots_come_first():
    chain = ots.Network(
        bus=ots.Buses(id=np.arange(1, 8), kind=[3, *[1] * 6]),
        gen=ots.Generators(bus=[1], pmax=1),
        branch=ots.Branches(from_bus=np.arange(1, 7), to_bus=np.arange(2, 8), x=0.1),
    )
    assert nearest(Actions(chain, Options()), 4, np.array([0, 2, 4, 5])).tolist() == [4, 5, 2, 0]


def test_rebuilding_betters_a_plan_that_no_single_move_does(monkeypatch):
    monkeypatch.setattr(ac, "SCREEN_FROM", 0)
    model = ac.AcModel(Actions(ots.load("pglib_opf_case300_ieee"), Options()))
    root = model.solve(UNCHANGED, None, Budget(), exact=True)
    incumbent = Incumbent(model.space, root, Rules(1e-5 * root.cost), Budget())
    Descent(incumbent).run(model)
    stuck, walk = incumbent.best, LocalSearch(incumbent, model, np.random.SeedSequence(0))
    for _ in range(60):
        walk._rebuild(incumbent.best)
    assert incumbent.best.cost < 0.999 * stuck.cost
    assert model.space.allows(incumbent.best.topology)
