"""An interior-point method for convex models, on 4×4 blocks that follow the grid.

Set-up:
1. Leave out the angle rows and lifted cuts that a branch's rating already enforces.
2. Substitute the end flows and branch angles by their laws. A fixed column stays, pinned.
3. Pack the remaining columns and the multipliers of the equalities four to a node, by the branch
   or bus that they belong to. A row over many branches, such as a limit on openings or a ceiling
   on the cost, becomes an equality and a bounded column, so that it joins no branches to each
   other.
4. Order the nodes: branches first, then buses by minimum degree.

New loads and costs need none of this again. New bounds, and statuses fixed by their bounds, keep
the order.

One iteration:
1. Scale each cone by Nesterov and Todd's rule, four cones at a time.
2. Condense the inequalities and cones into the 4×4 blocks of their nodes.
3. Factor by the block LDLᵀ. Branch nodes pivot down their diagonals, and bus nodes search theirs.
4. Predict and correct by Mehrotra's rule, with separate primal and dual step lengths.

Small proximal terms on the rows and columns bound the pivots without moving the solution. Every
solve starts cold, from a least-squares point with all slacks well inside their cones.
"""

from otsengine.kernels.cone.iteration import Errors
from otsengine.kernels.cone.kernel import Answer, Kernel
from otsengine.kernels.cone.program import ConeProgram

__all__ = ["Answer", "ConeProgram", "Errors", "Kernel"]
