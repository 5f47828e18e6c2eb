"""Time limits, gaps, caps and worker processes."""

import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

import otsengine as ots
from otsengine.problem import Options
from otsengine.support.budget import Budget
from otsengine.switching.actions import Actions
from otsengine.switching.models.choice import model_for
from otsengine.switching.partners import Brief, keep_in_touch
from otsengine.switching.scope import Scope
from otsengine.switching.search.descent import Descent
from otsengine.switching.search.incumbent import Incumbent, Rules
from otsengine.switching.search.model import UNCHANGED, Trial
from tests.grids import cost_of

CASE118 = "pglib_opf_case118_ieee"


def wheel():
    """Its hub can be split in a thousand ways, and no other bus in any."""
    rim = np.arange(2, 10)
    return ots.Network(
        ots.Buses(np.r_[1, rim], kind=np.r_[3, 0 * rim + 1], pd=15, bs=np.r_[5, 0 * rim]),
        ots.Generators([1]),
        ots.Branches(np.r_[0 * rim + 1, rim], np.r_[rim, np.roll(rim, 1)], r=0.02, x=0.1),
        gencost=[[2, 0, 0, 2, 20, 0]],
    )


def test_listing_tries_no_two_splits_of_one_bus_and_ends_with_the_budget(monkeypatch):
    space, budget, asked = Actions(wheel(), Options(), Scope(("split",))), Budget(), []
    allows = space.allows
    monkeypatch.setattr(space, "allows", lambda topology: asked.append(1) or allows(topology))
    # Of eight branches, two to six move. So may the load and the shunt.
    assert len(list(space.topologies(budget))) == 1 + 4 * (2**8 - 2 * (1 + 8))
    assert len(asked) < 2**10
    budget.stop.set()
    assert list(space.topologies(budget)) == [UNCHANGED]


@pytest.mark.parametrize("cap", [1, 2, None])
def test_a_glance_never_counts_more_topologies_than_there_are(cap):
    space = Actions(ots.load("case14"), Options(max_open=cap, switchable=tuple(range(1, 11))))
    assert not space.surely_exceeds(len(list(space.topologies(Budget()))))
    assert space.surely_exceeds(4)


def test_a_wide_gap_ends_the_run_after_one_descent():
    result = ots.switch(ots.load(CASE118), gap=0.05, time_limit=None, workers=1, condition=False)
    assert result.objective < result.baseline
    assert result.gap < 0.05
    assert result.plan.trials < 500
    assert result.status == "feasible"


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_the_bound_goes_as_far_as_the_gap_asks(model):
    network = ots.load("pglib_opf_case5_pjm" if model == "ac" else "pglib_opf_case30_ieee")
    asked = {"max_open": 2, "max_trials": 300, "workers": 1, "model": model, "condition": False}
    assert 0.002 < ots.switch(network, gap=0.9, **asked).gap <= 0.9
    assert ots.switch(network, gap=0.002, **asked).gap <= 0.002


def test_the_plan_is_handed_over_before_the_bound_is_pursued():
    stop, early = threading.Event(), []

    def take(result):
        early.append(result)
        stop.set()

    network = ots.load("pglib_opf_case30_ieee")
    final = ots.switch(network, max_trials=200, on_plan=take, stop=stop, objective="losses")
    assert (early[0].objective, early[0].plan.actions) == (final.objective, final.plan.actions)
    assert early[0].goal == "losses"
    assert "interrupted" in final.notes


def test_a_capped_run_finds_a_pair_that_pays_only_together():
    """Extending the best single openings gives 97,079.8."""
    network = ots.load(CASE118)
    result = ots.switch(network, max_open=2, max_trials=6000, gap=0.005, condition=False)
    assert result.objective < 96_818
    assert result.objective == pytest.approx(cost_of(network.open(result.opened), "ac"))


def test_what_was_given_up_in_a_hurry_is_solved_again_to_be_sure(monkeypatch):
    model = model_for(Actions(ots.load("pglib_opf_case5_pjm"), Options()), "ac", "cost")
    monkeypatch.setattr(model, "hurry", lambda topology, *_: Trial(topology))
    root = model.solve(UNCHANGED, None, Budget(), exact=True)
    incumbent = Incumbent(model.space, root, Rules(1.0), Budget())
    Descent(incumbent, sure=False).run(model)
    tried = incumbent.trials
    Descent(incumbent, sure=False).run(model)
    assert (incumbent.best, incumbent.trials) == (root, tried)
    Descent(incumbent).run(model)
    assert incumbent.best.cost < 0.9 * root.cost


def partnered(new_model, is_enough):
    """The incumbent of a search that makes no trial of its own."""
    model, notes, ended = model_for(new_model.args[0], "ac", "cost"), [], threading.Event()

    def watch(progress):
        if is_enough(progress.objective):
            ended.set()

    root = model.solve(UNCHANGED, None, Budget(), exact=True)
    incumbent = Incumbent(model.space, root, Rules(1.0), Budget(listener=watch))
    watchdog = threading.Timer(120, ended.set)
    watchdog.start()
    brief = Brief(new_model, UNCHANGED, UNCHANGED, 1.0, False, (0, 1))
    keep_in_touch(incumbent, model, brief, notes, ended)
    watchdog.cancel()
    return incumbent, notes


def test_a_plan_from_another_process_is_solved_again_here():
    space = Actions(ots.load(CASE118), Options(max_open=6))
    incumbent, notes = partnered(
        partial(model_for, space, "ac", "cost"), lambda cost: cost < 97_100
    )
    assert not notes
    assert 0 < incumbent.best.count <= 6
    assert incumbent.trials > 0
    assert incumbent.best.cost < 97_100
    expected = cost_of(space.apply(incumbent.best.topology), "ac")
    assert incumbent.best.cost == pytest.approx(expected, rel=1e-5)


def test_a_process_that_fails_leaves_a_note():
    space = Actions(ots.load("case9"), Options())
    incumbent, notes = partnered(partial(getattr, space, "nothing"), lambda _: False)
    assert incumbent.trials == 0
    assert "without a worker process" in notes[0]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "plain.py"
    script.write_text(
        "import otsengine as ots\n"
        "print('began')\n"
        f"result = ots.switch(ots.load('{CASE118}'), workers=2, time_limit=4, condition=False)\n"
        "print(result.objective < result.baseline, [n for n in result.notes if 'worker' in n])\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("began\nTrue []\n", "")
