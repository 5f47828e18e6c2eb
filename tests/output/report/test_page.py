from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest

import otsengine as ots
from otsengine.network.network import service_of
from otsengine.output.report.layout import lay_out

NETWORK = ots.load("pglib_opf_case5_pjm")


class Page(HTMLParser):
    """Counts tags, as `tag` and as `tag.class`, and keeps the text."""

    def __init__(self, network, result, folder):
        super().__init__()
        self.count, self.text, self.attributes = Counter(), "", {}
        ots.write_report(network, result, folder / "page.html")
        self.feed((folder / "page.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.attributes |= dict(attributes)
        self.count.update([tag, f"{tag}.{dict(attributes).get('class')}"])
        assert not any("nan" in (value or "") for _, value in attributes)

    def handle_data(self, data):
        self.text += data


def test_a_plan_is_drawn_before_and_after(tmp_path):
    plan = ots.switch(NETWORK, time_limit=20)
    page, legend = Page(NETWORK, plan, tmp_path), 1
    assert (page.count["figure"], page.count["svg.chart"]) == (2, 1)
    assert page.count["path.opened"] == len(plan.opened) + legend
    congested = plan.before.market.congested + plan.market.congested
    assert page.count["path.congested"] == congested + legend
    assert f"saves {plan.baseline - plan.objective:,.2f} $/h" in page.text
    assert not {"src", "href"} & set(page.attributes)


def test_names_from_the_file_stay_text(tmp_path):
    name = "</title><script>alert(1)</script> & co"
    network = NETWORK.replace(name=name, bus_names=(name,) * 5, notes=(name,))
    page = Page(network, ots.solve(ots.assemble(network, "dc")), tmp_path)
    assert page.count["script"] == 0
    assert f"bus 3 {name}" in page.text


def test_a_case_without_a_solution_is_still_drawn(tmp_path):
    network = NETWORK.replace(bus={"pd": 10 * NETWORK.bus.pd})
    page = Page(network, ots.solve(ots.assemble(network, "dc")), tmp_path)
    assert (page.count["circle"], page.count["table"]) == (5, 0)
    assert "no solution (infeasible)" in page.text


def test_a_result_of_another_case_is_refused(tmp_path):
    result = ots.solve(ots.assemble(NETWORK, "dc"))
    with pytest.raises(ots.UsageError, match="not of case9"):
        ots.write_report(ots.load("case9"), result, tmp_path / "page.html")


def test_the_layout_keeps_branches_short_and_buses_apart():
    f, t = service_of(ots.load("case118")).branch_ends
    place = lay_out(118, f, t)
    assert np.abs(place[f] - place[t]).max() < 2.5
    assert np.abs(place[:, None] - place)[np.triu_indices(118, 1)].min() > 0.1


@pytest.mark.parametrize(
    ("count", "f", "t"), [(1, [], []), (2, [], []), (2, [0], [1]), (5, [0, 2, 2], [1, 3, 3])]
)
def test_tiny_grids_and_islands_are_laid_out(count, f, t):
    place = lay_out(count, np.array(f, np.intp), np.array(t, np.intp))
    assert np.isfinite(place).all()
    assert len(set(place.round(1))) == count


def test_splits_closures_and_the_worst_outages_are_marked(tmp_path):
    network = ots.load("pglib_opf_case30_ieee").open([5])
    plan = ots.switch(network, actions="close,split", max_actions=2, max_trials=300)
    page, legend = Page(network, plan, tmp_path), 1
    assert (page.count["path.closed"], page.count["path.split"]) == (1 + legend, 1 + legend)
    assert page.count["circle"] == 2 * len(network.bus) + 1
    flow = ots.flow(network := ots.load("case30"), outages="all")
    page = Page(network, flow, tmp_path)
    assert page.count["path.overloaded"] == len(flow.security.violations) + legend
    assert page.count["path.outage"] == 5 + legend
    assert "Worst outages" in page.text
