"""How a solve ends, as Python and users spell it. Compiled code has numbers of its own."""

OPTIMAL, LOCALLY_OPTIMAL, FEASIBLE = "optimal", "locally-optimal", "feasible"
INFEASIBLE, LOCALLY_INFEASIBLE = "infeasible", "locally-infeasible"
LIMIT, FAILED = "limit", "failed"
CUTOFF = "cutoff"  # of a search's trial that will evidently lose. No result has it.
