"""One run of a benchmark whose tables go into docs/methods/performance.md."""

import argparse
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import DOCS, hardware, link_to_rows, markdown, publish, write_table


class Run:
    """Options are keywords with their defaults. A run that changes one publishes nothing."""

    def __init__(self, description, max_buses=math.inf, **defaults):
        defaults = {"max_buses": float(max_buses), **defaults}
        parser = argparse.ArgumentParser(description=description)
        for name, default in defaults.items():
            flag = f"--{name.replace('_', '-')}"
            parser.add_argument(flag, type=type(default), default=default, help="%(default)s")
        parser.parse_args(namespace=self)
        defaults.pop("workers", None)
        self.is_standard = all(getattr(self, name) == value for name, value in defaults.items())

    def map(self, work, items):
        """In `workers` processes, last item first, since the lists end with their slowest."""
        if self.workers == 1:
            return list(map(work, items))
        with ProcessPoolExecutor(self.workers, multiprocessing.get_context("spawn")) as pool:
            return list(pool.map(work, items[::-1]))[::-1]

    def report(self, name, rows, figures, shown=()):
        """Print all rows and keep them as CSV. The docs get the figures and the `shown` rows."""
        print(markdown(rows), markdown(figures), "", sep="\n\n")
        if self.is_standard:
            tables = (markdown(table) for table in (figures, shown) if table)
            write_table(name, rows)
            remark = f"Measured on {hardware()}. {link_to_rows(name)}"
            publish("methods/performance.md", name, "\n\n".join([*tables, remark]))

    def plot(self, name, title, series):
        """Seconds against buses on log-log axes. `series` maps labels to lists of pairs."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 4.4), layout="constrained")
        axes = figure.subplots()
        for (label, points), marker in zip(series.items(), "osD^vP*X", strict=False):
            axes.loglog(*zip(*sorted(points), strict=True), marker=marker, ms=4, label=label)
        axes.set(title=title, xlabel="buses", ylabel="seconds")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right center", frameon=False)
        folder = DOCS / "images" if self.is_standard else Path(tempfile.gettempdir())
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=120)
        print(f"plot: {folder / name}.png\n")


def figure(what, value):
    return {"what": what, "figure": value}


def times_faster(what, ratio):
    digits = 0 if ratio >= 100 else 1
    return figure(what, f"{ratio:,.{digits}f}× as fast")


def points(rows, heading):
    """(buses, value) for each row that has the heading."""
    return [(row["buses"], row[heading]) for row in rows if row.get(heading) is not None]
