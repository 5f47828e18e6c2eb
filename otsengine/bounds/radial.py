"""A bound on radial plans. On a tree the cone is usually exact, so branching can prove one."""

from dataclasses import replace

import numpy as np

from otsengine.assembly.builder import NO_OWNER, Builder
from otsengine.assembly.currents import current_limits
from otsengine.assembly.radial import spanning_forest
from otsengine.bounds.bound import Bound
from otsengine.formulations.relaxations import switched_cone
from otsengine.network import Network
from otsengine.problem import Options, Problem
from otsengine.support.arrays import Indices, Mask


class RadialBound(Bound):
    """The `references` feed all buses, and at most `cap` statuses differ from `as_filed`."""

    def __init__(
        self, network: Network, options: Options, references: Indices, as_filed: Mask, cap: int
    ) -> None:
        super().__init__(network, replace(options, variables="branch-flow"), "soc")
        self._references, self._as_filed, self._cap = references, as_filed, cap

    def _relaxation(self) -> Problem:
        model = Builder(self._network, self._options)
        z, products = switched_cone(model)
        current_limits(model, products, z)
        spanning_forest(model, z, self._references)
        changed = z * np.where(self._as_filed, -1.0, 1.0)
        if self._cap < len(self._as_filed):
            total = changed.into(np.zeros(len(self._as_filed), np.intp))
            model.at_most(
                "max_actions", total, self._cap - float(self._as_filed.sum()), of=NO_OWNER
            )
        return replace(model.finish("soc-ots"))
