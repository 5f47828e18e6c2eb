"""A primal-dual interior-point method for AC optimal power flow, on 4×4 blocks by bus."""

from otsengine.kernels.newton.answer import Answer
from otsengine.kernels.newton.kernel import MAX_ITERATIONS, Kernel
from otsengine.kernels.newton.model import why_not

__all__ = ["MAX_ITERATIONS", "Answer", "Kernel", "why_not"]
