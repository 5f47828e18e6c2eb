"""The model for an objective."""

from otsengine.kernels.newton import why_not
from otsengine.network.network import grid_of
from otsengine.result import LOSSES, OVERLOAD
from otsengine.solvers import has_ipopt
from otsengine.switching.actions import Actions
from otsengine.switching.models.ac import AcModel
from otsengine.switching.models.base import GridModel, as_it_is
from otsengine.switching.models.dc import DcModel
from otsengine.switching.models.fall_back import FallBackModel
from otsengine.switching.models.losses import priced_by_losses
from otsengine.switching.models.overload import AcOverloadModel, DcOverloadModel
from otsengine.switching.models.secure import SecureAcModel, SecureDcModel


def model_for(space: Actions, formulation: str, objective: str) -> GridModel:
    is_ac = formulation == "ac"
    if objective == OVERLOAD:
        return AcOverloadModel(space) if is_ac else DcOverloadModel(space)
    pricing = priced_by_losses if objective == LOSSES else as_it_is
    grid = grid_of(pricing(space.whole))
    if space.options.outages is not None:
        return (SecureAcModel if is_ac else SecureDcModel)(space, pricing)
    if is_ac and why_not(grid) and has_ipopt():
        return FallBackModel(space, pricing)
    return (AcModel if is_ac else DcModel)(space, pricing)
