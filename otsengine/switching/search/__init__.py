"""Chooses topologies. It knows neither what an action does nor how a topology is priced.

A hasty trial misses a few winners, so the moves from the best plan are tried again under a stricter
test. Half the walks start afresh, and what they find is tried on the best plan. Some keep to fewer
actions, for a plan's `steps`. With a limit on the actions, some go beyond it and then undo the
least useful, which finds actions that pay only together.
"""
