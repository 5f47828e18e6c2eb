"""What a solution means: is it AC-feasible, what are its prices, how hard is its matrix."""
