"""A primal-dual interior-point method for AC optimal power flow, on 4×4 blocks by bus."""

from otsengine.solvers.newton.answer import Answer
from otsengine.solvers.newton.kernel import Kernel
from otsengine.solvers.newton.model import why_not

__all__ = ["Answer", "Kernel", "why_not"]
