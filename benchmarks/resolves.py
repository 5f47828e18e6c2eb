"""1,000 load scenarios through a Resolver, against building and solving each afresh."""

import argparse
from collections import Counter

import numpy as np

import otsengine as ots
from benchmarks.common import markdown, publish_excerpt, timed, write_table

CASES = ("case118", "pglib_opf_case118_ieee")
# Clarabel takes far longer than the others and has no warm start, so `soc` gets fewer.
SHARES = {"dc": 1.0, "ac": 1.0, "soc": 0.1}


def load_scenarios(network, count):
    """Independent draws: the whole load within 10 %, and each bus within a further 5 %."""
    random = np.random.default_rng(0)
    factors = random.uniform(0.9, 1.1, (count, 1))
    factors = factors * random.uniform(0.95, 1.05, (count, len(network.bus)))
    return [{"pd": f * network.bus.pd, "qd": f * network.bus.qd} for f in factors]


def measure(case, formulation, count):
    network = ots.load(case)
    scenarios = load_scenarios(network, count)

    def afresh(some):
        return [ots.solve(ots.assemble(network.replace(bus=bus), formulation)) for bus in some]

    def warm(some):
        resolver, results = ots.Resolver(network, formulation), []
        for bus in some:
            resolver.update(bus=bus)
            results.append(resolver.solve())
        return results

    afresh(scenarios[:2]), warm(scenarios[:2])  # loads the kernels
    cold_seconds, expected = timed(lambda: afresh(scenarios))
    warm_seconds, found = timed(lambda: warm(scenarios))
    pairs = list(zip(expected, found, strict=True))
    solved = [(a, b) for a, b in pairs if a.objective is not None and b.objective is not None]
    solvers = Counter(result.solver for result in found)
    return {
        "case": case,
        "model": formulation,
        "scenarios": count,
        "afresh, ms each": 1e3 * cold_seconds / count,
        "Resolver, ms each": 1e3 * warm_seconds / count,
        "speed-up": cold_seconds / warm_seconds,
        "same status": sum(a.status == b.status for a, b in pairs),
        "worst relative cost difference": max(
            abs(b.objective / a.objective - 1) for a, b in solved
        ),
        "answered by": ", ".join(f"{name} {number}" for name, number in solvers.most_common()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=1000)
    count = parser.parse_args().scenarios
    rows = [
        measure(case, formulation, max(round(count * share), 2))
        for formulation, share in SHARES.items()
        for case in CASES
    ]
    print(markdown(rows))
    write_table("resolves", rows)
    shown = [row for row in rows if row["case"] == CASES[-1]]
    publish_excerpt("methods/periods.md", "resolves", shown, ("same status", "answered by"))


if __name__ == "__main__":
    main()
