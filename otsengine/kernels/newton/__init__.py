"""A primal-dual interior-point method for AC optimal power flow, on 4×4 blocks by bus.

One iteration:
1. Condense. Slacks and multipliers of the limits are eliminated into the Hessian, and injections
   into their bus. What remains is a 4×4 block (angle, magnitude, real price, reactive price) for
   each bus and each pair of joined buses. A piecewise-linear cost is one bounded column a segment,
   and a DC line is a column that enters two balances.
2. Factor. A block LDLᵀ in minimum-degree order pivots only inside diagonal blocks. A row of a
   block is one vector register. Diagonal blocks are diagonalised and never inverted, which keeps
   the rounding error linear in the weights of binding limits and gives the inertia.
3. Correct the inertia. With other than two positive pivots a bus, the Hessian is shifted and
   factored again. Near the end, only the buses where pivots fall short are shifted at first.
4. Predict and correct. Mehrotra's rule sets the barrier parameter μ. Once μ is small, the
   corrector gets a round of iterative refinement.
5. Step. No angle difference moves by more than 0.7 rad and no magnitude by more than 30 %. Early
   steps stop short of the boundary. Later ones go up to 1.4 times as far, and the few pairs of
   slack and multiplier that cross it are put back on the central path. There is no line search.

Small proximal terms on the limits, balances and injections keep the pivots away from zero without
moving the solution. They are what admits fixed voltages and unbounded units that cost nothing. The
term on a unit's limits shrinks with a range under 1e-4 p.u., such as solar power's at dusk.

Starts:

A solve tries these in turn until one ends at an optimum or the cutoff. A rough solve with `warm`
makes only one attempt.

- `warm`: the earlier answer, moved off its limits by a μ that grows with the prices, and with the
  imbalance and violation under the new data; skipped if that answer was infeasible or failed.
  Iterations allowed: 40, or one for each 200 buses, up to 200.
- `start`, in place of `warm`: the given point, pushed inside its bounds. Iterations allowed: 100.
- cold: the voltages that drive the least through taps and phase shifters, and injections in mid-
  range. Iterations allowed: 100.
- careful: the cold point with a larger μ, lowered slowly, and no step across a boundary.
  Iterations allowed: 300.

Some grids have more line charging than reactive load, and a reactive range at fewer than one bus
in twenty. PyPSA's networks often do, as their generators default to the control `PQ`. There the
flows must absorb the charging, and from no flow Newton's method cannot see that they can. So both
cold starts take the angles of a DC power flow, and every shift of the Hessian is one of all buses.

Statuses:

- locally-optimal: the tolerances are met.
- cutoff: the Lagrangian is nearly stationary and above the cost that a trial must beat. This is a
  heuristic, and can lose a marginal winner.
- locally-infeasible: the same holds for the cost of the dearest dispatch, prices have diverged, or
  two bounds cross. Only the last is a proof.
- limit: the iterations or the budget ran out.
- failed: the last attempt stalled or broke down.

Iterations run without the GIL, and opened branches may split off islands.
"""

from otsengine.kernels.newton.answer import Answer
from otsengine.kernels.newton.kernel import MAX_ITERATIONS, Kernel
from otsengine.kernels.newton.model import why_not

__all__ = ["MAX_ITERATIONS", "Answer", "Kernel", "why_not"]
