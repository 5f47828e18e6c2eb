"""Rows that hold on one side of a switch: z = 1 is closed, z = 0 is open."""

import numpy as np

from otsengine.assembly.builder import Builder
from otsengine.assembly.flows import Flows, no_gain
from otsengine.assembly.terms import Linear, Scale, Variables
from otsengine.errors import UsageError
from otsengine.problem import Owners
from otsengine.support.arrays import Floats, Mask


def choose_big_m(model: Builder, valid: Floats) -> Scale:
    """`valid`, row by row, unless the user has fixed M."""
    model.valid_big_m = max(model.valid_big_m or 0.0, float(valid.max(initial=0.0)))
    if not isinstance(model.options.big_m, str):
        return float(model.options.big_m)
    if not np.isfinite(valid).all():
        raise UsageError("no valid big-M follows from this case's limits: give a fixed one")
    return valid


def zero_when_closed(model: Builder, name: str, body: Linear, z: Variables, valid: Floats) -> None:
    """|body| ≤ M (1 - z)."""
    slack = (1 - z) * choose_big_m(model, np.where(z.lower == 0, valid, 0.0))
    model.at_most(f"{name}_max", body, slack)
    model.at_least(f"{name}_min", body, -slack)


def scaled_range(
    model: Builder,
    name: str,
    lower: Scale,
    body: Linear,
    upper: Scale,
    share: Linear,
    *,
    of: Owners | None = None,
    where: Mask | None = None,
) -> None:
    """lower · share ≤ body ≤ upper · share, where the share is z or 1 - z."""
    model.at_least(f"{name}_min", body, share * lower, of=of, where=where)
    model.at_most(f"{name}_max", body, share * upper, of=of, where=where)


def big_m_flows(model: Builder, flow: Flows[Variables], value: Flows[Linear], z: Variables) -> None:
    """flow = z × value, as |flow - value| ≤ M (1 - z) and |flow| ≤ M z."""
    for name, column, expression in zip(Flows._fields, flow, value, strict=True):
        reach = model.reach(expression)
        zero_when_closed(model, f"{name}_law", expression - column, z, reach)
        most = choose_big_m(model, np.minimum(reach, column.upper))
        scaled_range(model, name, -most, column, most, z)
    no_gain(model, flow)
