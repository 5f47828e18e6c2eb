"""Plots as files, drawn with matplotlib but without pyplot and its global state."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otsengine.errors import UsageError
from otsengine.support.extras import require
from otsengine.support.files import PathLike, atomic

PICTURES = (".png", ".svg", ".pdf")
MARKERS = "osD^vP"
PIXELS = 450  # a larger matrix is binned
LABELS = 62  # as many as fit along one side


class Curve(NamedTuple):
    """One case's value at each setting, which of them to draw hollow, and each one's range."""

    name: str
    values: Sequence[float | None]
    hollow: Sequence[bool] | None = None
    ranges: Sequence[tuple[float | None, float | None]] | None = None


class Panel(NamedTuple):
    title: str
    curves: Sequence[Curve]
    log: bool


def check_picture(path: PathLike) -> None:
    """Raise if no plot could be written under this name."""
    if Path(path).suffix.lower() not in PICTURES:
        raise UsageError(f"cannot write {path}: its name must end in {' or '.join(PICTURES)}")
    require("matplotlib", "plot", "a plot")


def plot_curves(
    panels: Sequence[Panel],
    settings: Sequence[str],
    label: str,
    title: str,
    path: PathLike,
    joined: bool = True,
) -> None:
    """Four panels over the same evenly spaced settings."""
    figure = _figure(title, (10, 7), path)
    for axes, panel in zip(figure.subplots(2, 2, sharex=True).flat, panels, strict=True):
        drawn = [_draw(axes, panel, number, joined) for number in range(len(panel.curves))]
        axes.set_title(panel.title, loc="left", fontsize=10)
        slant = {} if joined else {"rotation": 35, "ha": "right"}
        axes.set_xticks(range(len(settings)), settings, **slant)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        if panel.log and any(value for curve in panel.curves for value in curve.values):
            axes.set_yscale("log", nonpositive="mask")
    figure.supxlabel(label, fontsize=10)
    names = [_literal(curve.name) for curve in panels[0].curves]
    figure.legend(drawn, names, loc="outside right center", frameon=False)
    _save(figure, path)


def plot_sparsity(
    matrix: sparse.csr_array,
    rows: Mapping[str, slice],
    columns: Mapping[str, slice],
    title: str,
    path: PathLike,
) -> None:
    """Each pixel shows the largest coefficient that falls in it."""
    (height, width), entries = matrix.shape, matrix.tocoo()
    image = np.zeros(np.minimum(matrix.shape, PIXELS))
    bins = zip(entries.coords, image.shape, matrix.shape, strict=True)
    pixels = tuple(index.astype(np.int64) * count // size for index, count, size in bins)
    np.maximum.at(image, pixels, np.abs(entries.data))

    figure = _figure(f"{title}: {height:,} × {width:,}, {matrix.nnz:,} nonzeros", (10, 9), path)
    axes = figure.subplots()
    shown = axes.imshow(
        np.ma.masked_equal(image, 0),
        extent=(0, width, height, 0),
        norm="log",
        cmap="turbo",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_yticks(*_labels(rows, height), fontsize=8)
    axes.set_xticks(*_labels(columns, width), fontsize=8, rotation=90)
    rule = {"color": "0.85", "linewidth": 0.5, "zorder": -1}
    axes.hlines([span.start for span in rows.values()], 0, width, **rule)
    axes.vlines([span.start for span in columns.values()], 0, height, **rule)
    figure.colorbar(shown, label="size of coefficient", shrink=0.5)
    _save(figure, path)


def _draw(axes: Any, panel: Panel, number: int, joined: bool) -> Any:
    curve, colour, marker = panel.curves[number], f"C{number}", MARKERS[number % len(MARKERS)]
    y = np.array(curve.values, float)
    x = np.arange(len(y)) + 0.2 * (number + 0.5) / len(panel.curves) - 0.1  # so none hides another
    (line,) = axes.plot(x, y, color=colour, marker=marker, linestyle="-" if joined else "")
    if curve.hollow:
        hollow = np.array(curve.hollow)
        axes.plot(x[hollow], y[hollow], marker, color=colour, markerfacecolor="white")
    if curve.ranges:
        axes.vlines(x, *np.array(curve.ranges, float).T, color=colour, alpha=0.5)
    return line


def _labels(spans: Mapping[str, slice], extent: int) -> tuple[list[float], list[str]]:
    """The middle and the name of each block. The larger wins where two names would overlap."""
    placed: dict[str, float] = {}
    for name, span in sorted(spans.items(), key=lambda item: item[1].start - item[1].stop):
        middle = (span.start + span.stop) / 2
        clear = all(abs(middle - other) > extent / LABELS for other in placed.values())
        if clear and span.stop > span.start:
            placed[name] = middle
    return list(placed.values()), list(placed)


def _figure(title: str, inches: tuple[float, float], path: PathLike) -> Any:
    check_picture(path)
    figure = require("matplotlib.figure", "plot", "a plot").Figure(inches, layout="constrained")
    figure.suptitle(_literal(title))
    return figure


def _literal(text: str) -> str:
    """Matplotlib would read a name between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _save(figure: Any, path: PathLike) -> None:
    with atomic(path) as draft:
        figure.savefig(draft, dpi=120)
