"""Seeded small grids in XIIDM, each with the features asked for, and PowSyBl's flows in them."""

from collections import defaultdict

import numpy as np

from otsengine.io.powsybl.files import powsybl

pp = powsybl()

HEAD = """<network xmlns="http://www.powsybl.org/schema/iidm/1_14" id="grid" sourceFormat=""
 xmlns:apc="http://www.powsybl.org/schema/iidm/ext/active_power_control/1_2"
 xmlns:crc="http://www.powsybl.org/schema/iidm/ext/coordinated_reactive_control/1_0"
 xmlns:sa="http://www.powsybl.org/schema/iidm/ext/standby_automaton/1_0"
 caseDate="2024-01-01T00:00:00Z" forecastDistance="0"
 minimumValidationLevel="STEADY_STATE_HYPOTHESIS">"""
KV = {"A": 400, "B": 400, "C": 400, "D": 400, "E": 225, "F": 225, "G": 20}
FEATURES = {}


def tag(name, inside="", /, **attributes):
    text = " ".join(
        f'{key}="{str(value).lower() if isinstance(value, bool | np.bool_) else value}"'
        for key, value in attributes.items()
    )
    return f"<{name} {text}>{inside}</{name}>"


class Grid:
    """A ring at 400 kV, with two levels at 225 kV and one at 20 kV, all in one substation.

    The `noded` levels have two busbars and a retained coupler. Each bay there has a disconnector
    to each busbar, a breaker, and an internal connection.
    """

    def __init__(self, seed=0, features=(), noded="BE"):
        self.random, self.noded = np.random.default_rng(seed), noded
        self.wiring, self.inside = defaultdict(list), defaultdict(list)
        self.transformers, self.lines, self.extensions = [], [], []
        self.bays = dict.fromkeys(KV, 0)
        for f, t in ("AB", "BC", "CD", "DA", "BD", "EF"):
            self.line(f + t, f, t)
        for f, t in ("BE", "CF", "DG"):
            self.transformer(f + t, f, t)
        for level in "BCDEF":
            self.load(f"load {level}", level)
        self.generator("big", "A", maxP=1500, targetP=250, q=(-900, 900), targetV=410)
        self.generator("small", "G", targetV=20.5)
        for name in features:
            FEATURES[name](self)

    def some(self, low, high):
        return round(float(self.random.uniform(low, high)), 8)

    def at(self, level, side="", on=True, busbar=None):
        place = {f"voltageLevelId{side}": f"V{level}"} if side else {}
        if level not in self.noded:
            return place | {f"connectableBus{side}": level} | ({f"bus{side}": level} if on else {})
        bay = self.bays[level] = self.bays[level] + 1
        node, busbar = 3 * bay, bay % 2 if busbar is None else busbar
        for bar in (0, 1):
            self.switch(level, f"{bay}.{bar}", "DISCONNECTOR", bar, node, open=bar != busbar)
        self.switch(level, bay, "BREAKER", node, node + 1, open=not on)
        self.wiring[level, "wires"] += [tag("internalConnection", node1=node + 1, node2=node + 2)]
        return place | {f"node{side}": node + 2}

    def switch(self, level, name, kind, first, second, open, retained=False):
        state = {"kind": kind, "retained": retained, "open": open}
        self.wiring[level] += [
            tag("switch", id=f"{level}{name}", node1=first, node2=second, **state)
        ]

    def line(self, name, f, t, on=(True, True), inside="", busbars=(None, None), **given):
        ohms = (KV[t] / 400) ** 2
        values = {"r": ohms * self.some(1, 4), "x": ohms * self.some(20, 40)}
        values |= {"g1": 1e-6, "g2": 0, "b1": self.some(0, 2e-4), "b2": self.some(0, 2e-4)}
        ends = self.at(f, 1, on[0], busbars[0]) | self.at(t, 2, on[1], busbars[1])
        self.lines += [tag("line", inside, id=name, **values | ends | given)]

    def winding(self, kv, side=""):
        ohms = kv**2 / 100
        values = {"r": 0.002 * ohms, "x": self.some(0.03, 0.06) * ohms}
        values |= {"g": 0.002 / ohms, "b": -self.some(0, 0.03) / ohms}
        return {f"{name}{side}": value for name, value in values.items()}

    def transformer(self, name, f, t, inside="", on=(True, True)):
        values = self.winding(KV[t]) | {"ratedU1": KV[f] * self.some(0.98, 1.02), "ratedU2": KV[t]}
        ends = self.at(f, 1, on[0]) | self.at(t, 2, on[1])
        self.transformers += [tag("twoWindingsTransformer", inside, id=name, **values | ends)]

    def taps(self, name, **more):
        step = {part: self.some(-5, 5) for part in "rxgb"} | {"rho": self.some(0.97, 1.03)}
        steps = tag("step", **step | more) * 2
        mode = {"loadTapChangingCapabilities": True} | (
            {"regulationMode": "CURRENT_LIMITER"} if more else {}
        )
        return tag(name, steps, lowTapPosition=0, tapPosition=1, regulating=False, **mode)

    def add(self, kind, name, level, inside="", on=True, **given):
        self.inside[level] += [tag(kind, inside, id=name, **given | self.at(level, on=on))]

    def load(self, name, level, **given):
        power = {"p0": self.some(40, 120), "q0": self.some(5, 40)}
        self.add("load", name, level, loadType="UNDEFINED", **power | given)

    def generator(self, name, level, q=(-200, 200), holds=None, **given):
        values = {"energySource": "OTHER", "minP": 0, "maxP": self.some(150, 400)}
        values |= {"voltageRegulatorOn": True, "targetP": self.some(30, 90), "targetQ": 7}
        values |= {"targetV": KV[holds or level] * self.some(1.0, 1.03)}
        inside = tag("regulatingTerminal", id=f"load {holds}") if holds else ""
        self.add("generator", name, level, inside + reactive(q), **values | given)

    def compensator(self, name, level, b=0.002, holds=None, **given):
        values = {"bMin": -b, "bMax": b, "regulationMode": "VOLTAGE", "regulating": True}
        values |= {"voltageSetpoint": KV[holds or level] * self.some(1.0, 1.03)}
        inside = tag("regulatingTerminal", id=f"load {holds}") if holds else ""
        self.add("staticVarCompensator", name, level, inside, **values | given)

    def boundary(self, name, level, inside="", **given):
        values = {"p0": self.some(-30, 30), "q0": 5, "r": 1, "x": self.some(10, 20), "g": 1e-6}
        self.add("danglingLine", name, level, inside, b=self.some(0, 2e-4), **values | given)

    def dc_line(self, name, first, second):
        way = ["RECTIFIER_SIDE_2_INVERTER", "INVERTER_SIDE_2_RECTIFIER"][self.random.integers(2)]
        values = {"r": 9, "nominalV": 300, "activePowerSetpoint": self.some(20, 90), "maxP": 200}
        ends = {"converterStation1": first, "converterStation2": second}
        self.lines += [tag("hvdcLine", id=name, convertersMode=f"SIDE_1_{way}", **values | ends)]

    def extend(self, name, kind, **values):
        self.extensions += [tag("extension", tag(kind, **values), id=name)]

    def level(self, name):
        if name not in self.noded:
            kind, wiring = "BUS_BREAKER", tag("busBreakerTopology", tag("bus", id=name))
        else:
            parts = [tag("busbarSection", id=f"{name} bar {k}", node=k) for k in (0, 1)]
            coupler = {"kind": "BREAKER", "retained": True, "open": False, "node1": 0, "node2": 1}
            parts += [tag("switch", id=f"{name} coupler", **coupler)]
            parts += self.wiring[name] + self.wiring[name, "wires"]
            kind, wiring = "NODE_BREAKER", tag("nodeBreakerTopology", "".join(parts))
        inside = wiring + "\n".join(self.inside[name])
        return tag("voltageLevel", inside, id=f"V{name}", nominalV=KV[name], topologyKind=kind)

    def text(self):
        substation = tag(
            "substation", "\n".join([*map(self.level, KV), *self.transformers]), id="S"
        )
        return "\n".join([HEAD, substation, *self.lines, *self.extensions, "</network>"])

    def net(self):
        return pp.network.load_from_string("small.xiidm", self.text())


def reactive(q):
    """A range, or the points (P, Qmin, Qmax) of a curve."""
    if np.ndim(q) == 1:
        return tag("minMaxReactiveLimits", minQ=q[0], maxQ=q[1])
    points = (tag("point", p=p, minQ=low, maxQ=high) for p, low, high in q)
    return tag("reactiveCapabilityCurve", "".join(points))


def feature(add):
    FEATURES[add.__name__] = add
    return add


@feature
def taps(grid):
    changers = grid.taps("ratioTapChanger") + grid.taps("phaseTapChanger", alpha=grid.some(-4, 4))
    grid.transformer("shifter", "A", "F", changers)


@feature
def windings(grid):
    for name, cut in (("bank", 0), ("open bank", grid.random.integers(1, 4))):
        values = {"ratedU0": (kv := grid.some(1, 400))}
        for side, level in enumerate("CEG", 1):
            values |= grid.winding(kv, side) | grid.at(level, side, on=side != cut)
            values[f"ratedU{side}"] = KV[level] * grid.some(0.99, 1.01)
        inside = grid.taps("ratioTapChanger2") + grid.taps("phaseTapChanger3", alpha=1)
        grid.transformers += [tag("threeWindingsTransformer", inside, id=name, **values)]


@feature
def open_ends(grid):
    grid.line("half", "A", "B", on=(True, False))
    grid.line("other half", "C", "B", on=(False, True))
    grid.line("idle", "B", "D", on=(False, False))
    grid.transformer("spare", "B", "E", on=(False, False))
    grid.transformer("hanging", "D", "F", on=(False, True))
    grid.load("off", "E", on=False)
    grid.generator("stopped", "B", on=False, minP=20)


@feature
def line_across_levels(grid):
    grid.line("across", "D", "E", x=2000)


@feature
def bypassed(grid):
    grid.line("reactor", "B", "B", busbars=(0, 1))
    grid.line("loop", "C", "C")


@feature
def no_impedance(grid):
    grid.line("link", "A", "C", r=0, x=0)


@feature
def shunts(grid):
    linear = tag("shuntLinearModel", bPerSection=1e-4, gPerSection=1e-6, maximumSectionCount=3)
    steps = tag("section", b=2e-4, g=0) + tag("section", b=grid.some(3e-4, 6e-4), g=2e-6)
    fixed = {"sectionCount": 2, "voltageRegulatorOn": False}
    grid.add("shunt", "linear", "C", linear, **fixed)
    grid.add("shunt", "stepped", "E", tag("shuntNonLinearModel", steps), **fixed)
    grid.add("shunt", "waiting", "B", linear, on=False, **fixed)


@feature
def boundaries(grid):
    grid.boundary("abroad", "B")
    grid.boundary("cut", "C", on=False)
    for name, level, holds in (("fixed", "D", False), ("holding", "C", True)):
        values = {"VoltageRegulationOn": holds, "TargetP": 40, "TargetQ": 9, "TargetV": 412}
        values = {f"generation{key}": value for key, value in values.items()}
        grid.boundary(name, level, reactive((-20, grid.some(5, 90))), **values)


@feature
def tie_line(grid):
    grid.boundary("ours", "A", pairingKey="X")
    grid.boundary("theirs", "B", pairingKey="X")
    grid.lines += [tag("tieLine", id="tie", danglingLineId1="ours", danglingLineId2="theirs")]


@feature
def battery(grid):
    values = {"targetP": grid.some(-40, 40), "targetQ": 6, "minP": -60, "maxP": 60}
    grid.add("battery", "store", "F", reactive((-30, 30)), **values)


@feature
def curves(grid):
    grid.generator("curved", "F", q=[(0, -30, 40), (60, -20, 25), (200, -5, 5)], targetV=236)
    grid.generator("beyond", "C", q=[(0, -30, 40), (20, -10, 15)], targetV=grid.some(390, 420))


@feature
def remote(grid):
    grid.generator("far", "F", holds="E", q=(-150, grid.some(20, 200)))


@feature
def shared(grid):
    for name, level in (("one", "C"), ("two", "D"), ("three", "D")):
        grid.generator(name, level, holds="B", targetV=408, q=(-90, grid.some(10, 200)))


@feature
def keys(grid):
    for name, level in (("first", "E"), ("second", "F")):
        grid.generator(name, level, holds="F", targetV=229)
        grid.extend(name, "crc:coordinatedReactiveControl", qPercent=grid.some(10, 90))


@feature
def conflicts(grid):
    for name, level, holds in (("a", "B", None), ("b", "B", None), ("c", "E", "F"), ("d", "E", 0)):
        grid.generator(f"rival {name}", level, holds=holds)
    grid.generator("rival e", "F")


@feature
def implausible(grid):
    grid.generator("narrow", "C", q=(0, 0.5))
    grid.generator("high", "E", targetV=300)
    grid.generator("not started", "F", targetP=0, minP=10)
    grid.generator("huge", "B", maxP=20000, voltageRegulatorOn=False)
    grid.generator("over", "D", maxP=20, voltageRegulatorOn=False)
    grid.generator("under", "D", minP=100, voltageRegulatorOn=False)
    grid.load("load away", "C", on=False)
    grid.add(
        "generator",
        *("blind", "D", tag("regulatingTerminal", id="load away") + reactive((-99, 99))),
        energySource="OTHER",
        minP=0,
        maxP=90,
        targetP=20,
        targetQ=3,
        voltageRegulatorOn=True,
        targetV=415,
    )


@feature
def condenser(grid):
    grid.generator("spinning", "C", targetP=0, minP=10, isCondenser=False, fictitious=True)


@feature
def participation(grid):
    controls = {
        "aloof": {"participate": False},
        "keen": {"participate": True, "droop": grid.some(1, 3)},
        "stiff": {"participate": True, "droop": 0},
        "boxed": {"participate": True, "droop": 1, "minTargetP": 48, "maxTargetP": 53},
    }
    for name, values in controls.items():
        grid.generator(name, "C", targetP=50, voltageRegulatorOn=False)
        grid.extend(name, "apc:activePowerControl", **values)
    grid.generator("pump", "D", targetP=-20, minP=-90, voltageRegulatorOn=False)


@feature
def compensators(grid):
    grid.compensator("holder", "C", holds="F")
    grid.compensator("setter", "E", regulationMode="REACTIVE_POWER", reactivePowerSetpoint=12)
    grid.compensator("sleeper", "D", regulating=False, reactivePowerSetpoint=12)


@feature
def compensator_at_limit(grid):
    grid.compensator("weak", "E", b=0.0006, voltageSetpoint=grid.random.choice([205, 245]))


@feature
def standby(grid):
    grid.compensator("watcher", "F")
    limits = {"lowVoltageThreshold": 180, "lowVoltageSetPoint": 190}
    limits |= {"highVoltageThreshold": 260, "highVoltageSetPoint": 250}
    grid.extend("watcher", "sa:standbyAutomaton", b0=2e-4, standby=True, **limits)


@feature
def dc_lines(grid):
    curve = reactive([(-100, -20, 20), (100, -60, grid.some(30, 90))])
    holding = {"lossFactor": 1.1, "voltageRegulatorOn": True, "voltageSetpoint": 412}
    fixed = {"lossFactor": 0.7, "voltageRegulatorOn": False, "reactivePowerSetpoint": 15}
    grid.add("vscConverterStation", "v1", "C", curve, **holding)
    grid.add("vscConverterStation", "v2", "E", curve, **fixed)
    grid.dc_line("vsc", "v1", "v2")
    for name, level in (("l1", "A"), ("l2", "D")):
        grid.add("lccConverterStation", name, level, lossFactor=1.3, powerFactor=grid.some(0.8, 1))
    grid.dc_line("lcc", "l1", "l2")


@feature
def lone_converter(grid):
    holding = {"lossFactor": 1.1, "voltageRegulatorOn": True, "voltageSetpoint": 229}
    for name, level in (("alive", "F"), ("dead", "E")):
        on = name == "alive"
        grid.add("vscConverterStation", name, level, reactive((-80, 80)), on=on, **holding)
    grid.dc_line("broken", "alive", "dead")


@feature
def bystanders(grid):
    for name, level in (("left", "C"), ("right", "D")):
        grid.generator(name, level, holds="B", targetV=410)
    grid.generator("passive", "D", voltageRegulatorOn=False, targetQ=40)
    grid.compensator("dormant", "C", regulating=False)


def solve(net, closely=True):
    """PowSyBl's defaults, but `closely` without the 1 MW that it may leave at its slack bus."""
    tolerances = {"newtonRaphsonConvEpsPerEq": "1e-8", "slackBusPMaxMismatch": "1e-3"}
    options = pp.loadflow.Parameters(provider_parameters=tolerances if closely else {})
    return all(part.status.name == "CONVERGED" for part in pp.loadflow.run_ac(net, options))


def differences(net, result):
    """By branch, the larger of its ends' differences from the flows that `net` holds, in MVA."""
    rows = {name: row for row, name in enumerate(result.names.branch)}
    flows = result.branch
    ours = np.nan_to_num([flows.pf + 1j * flows.qf, flows.pt + 1j * flows.qt])
    found = {}

    def compare(frame, side, end, suffix=""):
        theirs = (frame[f"p{side}"].fillna(0) + 1j * frame[f"q{side}"].fillna(0)).items()
        for name, power in theirs:
            if (row := rows.get(name + suffix)) is not None:
                found[name + suffix] = max(found.get(name + suffix, 0), abs(ours[end, row] - power))

    for end, side in enumerate("12"):
        compare(net.get_branches(), side, end)
    for side in "123":
        compare(net.get_3_windings_transformers(), side, 0, f"-w{side}")
    compare(net.get_boundary_lines(), "", 0)
    return found
