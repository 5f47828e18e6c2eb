"""One `switch`, for `against.py` to run in any checkout: CASE and the options as JSON."""

import inspect
import json
import sys
import time

import otsengine as ots
from otsengine.switching.models.outages import OutageModel


def count_refusals():
    """When a checkout refused a topology for islanding, if it counts that among its trials."""
    times, test = [], getattr(OutageModel, "cuts_off_more", None)

    def noted(model, topology):
        if refused := test(model, topology):
            times.append(time.perf_counter())
        return refused

    if test:
        OutageModel.cuts_off_more = noted
    return times


def main(case, options):
    if "islanding" not in inspect.signature(ots.switch).parameters:  # then it always skips those
        options.pop("islanding", None)
    network, began = ots.load(case), {}
    # Kernels are compiled or loaded before the clock starts. Some serve only from 500 buses on.
    small = ots.load("pglib_opf_case500_goc") if len(network.bus) > 500 else network
    ots.switch(small, condition=False, **options | {"max_trials": 10, "time_limit": 3})

    refusals = count_refusals()

    def note(progress):
        began.setdefault(progress.phase, time.perf_counter())

    started = time.perf_counter()
    result = ots.switch(network, condition=False, progress=note, **options)
    return {
        "seconds": time.perf_counter() - started,
        "search": began["verifying"] - began["searching"],
        "trials": result.plan.trials
        - sum(began["searching"] < at < began["verifying"] for at in refusals),
        "objective": result.objective,
        "saving": result.plan.saving,
    }


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], json.loads(sys.argv[2]))))
