"""What the DC model's flows would lose, were it not lossless."""

from otsengine.assembly.builder import Builder
from otsengine.assembly.terms import Variables


def dc_losses(model: Builder, flow: Variables) -> None:
    """Σ r f², in MW, if the options ask for it. A negative resistance counts as none."""
    if model.options.dc_losses:
        model.minimise(flow, 0.0, model.grid.branch.r.clip(min=0) * model.grid.base_mva)
