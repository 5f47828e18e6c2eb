"""Lower bounds on the cost of any switching plan.

The model of a region:

A region has a range for each status, voltage and angle. Its model is `soc-ots` with the limits on
currents and on actions, and with δ = z (θ − φ) for a sector φ ± d:

    McCormick's rows on s' = c' tan δ, with tan δ in a band around its chord
    |Σ ±δ − due| ≤ Σ (1 − z) (what the loop's other sectors allow)      for each short loop

A branch with no sector has δ² ≤ (π |r + jx|)² ℓ z / (4 vf,min vt,min), from which tightening finds
one.

A round of tightening:

Each end of each range is the least or the most that one column can be in the model of a region,
under a ceiling on the cost. Statuses go first: one that cannot reach 0 is closed, and one that
cannot reach 1 is open.

- Only the objective changes between solves, so the cone kernel keeps its set-up. A range that
  holds under one status rewards that status in the objective, which is as valid as fixing it.
- An end that some earlier solve has come near is skipped. The model is built again every 12
  solves.
- From 150 buses up, up to four threads share the solves. Under 10 buses Clarabel makes them.

`--tighten` goes on until a round takes less than 3 % off the ranges. `switch` stops sooner.

The tree:

Each ceiling lies 60 to 90 % of the way up to the best plan's cost. The lower it is, the more
tightening takes away, and an empty tree proves the ceiling itself. The tree takes its cheapest node
first, tries the four splits that have paid best, and tightens at every third level. It splits
statuses. Once all are decided, `sdp` bounds that topology, and if that is not enough, it splits
angles and voltages. An open branch is taken out of the model, and a closed one gets equations. Only
a dual bound or a certificate decides a status.

In DC the root is `dc-ots`. In a node, each branch's angle has one range while it is closed and
another while it is open, and their convex hull takes the place of big-M.
"""
