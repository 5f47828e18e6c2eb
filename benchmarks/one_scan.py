"""The AC outages of CASE on one core, for `against.py` to run in any checkout: ms for each."""

import inspect
import sys
import time
import timeit
from functools import partial

import otsengine as ots


def main(case):
    """Only those that cut nothing off, since older checkouts always skip the others."""
    skip = {"islanding": "skip"} if "islanding" in inspect.signature(ots.flow).parameters else {}
    scan = partial(ots.flow, ots.load(case), outages="all", workers=1, **skip)
    found = scan().security
    least = min(timeit.repeat(scan, timer=time.process_time, number=1, repeat=3))
    return 1e3 * least / (found.outages - len(found.islanding))


if __name__ == "__main__":
    print(main(sys.argv[1]))
