"""`series` against a loop over a `Resolver`, and on two workers against one."""

import argparse

import numpy as np

import otsengine as ots
from benchmarks.common import markdown, publish_excerpt, timed, write_table

# Each with the level of its loads at which nearly every period has a solution.
CASES = {
    "case118": 1.0,
    "pglib_opf_case118_ieee": 1.0,
    "pglib_opf_case162_ieee_dtc": 0.92,
    "pglib_opf_case200_activ": 1.0,
    "pglib_opf_case300_ieee": 0.92,
}
SHARES = {"ac": 1.0, "dc": 1.0, "soc": 0.1}  # of the periods, as `soc` has no warm start


def hours(random, count, buses):
    """A daily swing from 84 to 100 %, and 1 % of noise at each bus."""
    swing = 0.92 + 0.08 * np.sin(2 * np.pi * np.arange(count) / 24)
    return swing[:, None] * random.normal(1, 0.01, (count, buses))


def draws(random, count, buses):
    """The whole load within 10 %, and each bus within a further 5 %."""
    return random.uniform(0.9, 1.1, (count, 1)) * random.uniform(0.95, 1.05, (count, buses))


def measure(case, formulation, loads, count):
    network = ots.load(case)
    factors = CASES[case] * loads(np.random.default_rng(0), count, len(network.bus))

    def as_series(workers, **options):
        changes = {"bus": {"pd": factors * network.bus.pd, "qd": factors * network.bus.qd}}
        return ots.series(network, changes, formulation, workers=workers, **options).objective

    def in_a_loop():
        resolver, costs = ots.Resolver(network, formulation), []
        for factor in factors:
            resolver.update(bus={"pd": factor * network.bus.pd, "qd": factor * network.bus.qd})
            costs.append(resolver.solve().objective)
        return np.array(costs, float)

    # Both would spend their time on the fall-backs of the periods that have no solution.
    factors = factors[np.isfinite(as_series(1, fall_back=False))]
    loop, expected = timed(in_a_loop, 2)
    (one, found), (two, on_two) = (timed(lambda n=n: as_series(n), 3) for n in (1, 2))
    return {
        "case": case,
        "model": formulation,
        "loads": loads.__name__,
        "periods": len(factors),
        "Resolver, ms each": 1e3 * loop / len(factors),
        "series, ms each": 1e3 * one / len(factors),
        "speed-up": loop / one,
        "two workers against one": one / two,
        "worst relative cost difference": float(np.abs([found, on_two] / expected - 1).max()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=1000, help="any other only prints")
    count = parser.parse_args().periods
    runs = [(case, "ac", loads) for case in CASES for loads in (hours, draws)]
    runs += [("pglib_opf_case118_ieee", model, hours) for model in ("dc", "soc")]
    rows = [measure(*run, max(round(count * SHARES[run[1]]), 2)) for run in runs]
    print(markdown(rows))
    if count == parser.get_default("periods"):
        write_table("series", rows)
        daily = [row for row in rows if row["loads"] == hours.__name__]
        publish_excerpt("methods/periods.md", "series", daily, ("loads", "periods"))


if __name__ == "__main__":
    main()
