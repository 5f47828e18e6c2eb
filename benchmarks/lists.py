"""Reading lists of outages: the time for each line, and the time to refuse one past the limit."""

import gzip
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import otsengine as ots
from benchmarks.common import markdown, timed
from otsengine.io.outages import read_outages
from otsengine.network.network import branch_names_of


def read(network, path):
    with suppress(ots.UsageError):
        return read_outages(network, path)


def lists():
    network = ots.load("case2869pegase")
    names, count = branch_names_of(network), len(network.branch)
    kinds = {
        "rows": lambda k: f"{k % count + 1}\n",
        "names with remarks": lambda k: f"{names[k % count]}  # outage {k}\n",
        "distinct pairs": lambda k: f"{k % count + 1}+{k // count + 1}\n",
        "distinct pairs of names": lambda k: f"{names[k % count]} + {names[k // count]}\n",
    }
    texts = (
        (kind, lines, "".join(map(line, range(lines))))
        for kind, line in kinds.items()
        for lines in (20_000, 200_000, 2_000_000)
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outages.txt.gz")
        for kind, lines, text in (*texts, ("rows", 52_000_000, "1\n" * 52_000_000)):
            path.write_bytes(gzip.compress(text.encode(), 1))
            seconds, found = timed(partial(read, network, path))
            outages = f"{len(found):,}" if found else "refused"
            yield {"list": kind, "lines": f"{lines:,}", "outages": outages, "seconds": seconds}


if __name__ == "__main__":
    print(markdown(list(lists())))
