"""Only what costs no more than a ceiling."""

import numpy as np

from otsengine.assembly.builder import NO_OWNER, Builder
from otsengine.assembly.envelopes import above_square


def cost_ceiling(model: Builder, ceiling: float) -> None:
    """Of the objective so far. Each square in it gets a column, in units of its largest value."""
    x, linear, quadratic, constant = model.objective()
    curved = np.flatnonzero(quadratic)
    reach = np.maximum(-np.asarray(x.lower), x.upper)[curved]
    size = np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)
    owners = model.owners_of(x[curved])
    square = model.variables("square", 0.0, (reach / size) ** 2, of=owners)
    model.cones(above_square("square_law", square, x[curved], size), of=owners)
    parts = (x * linear, len(linear)), (square * (quadratic[curved] * size**2), len(curved))
    plain, squares = (part.into(np.zeros(count, np.intp)) for part, count in parts)
    scale = 1 / (abs(ceiling - constant) or 1.0)
    model.at_most(
        "cost_ceiling", (plain + squares) * scale, (ceiling - constant) * scale, of=NO_OWNER
    )
