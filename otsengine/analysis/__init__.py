"""What a solution means: is it AC-feasible, what are its prices, or why is there none."""
