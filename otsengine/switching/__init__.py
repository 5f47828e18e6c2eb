"""`switch`: `models` prices a topology, `search` chooses topologies, and the rest runs them."""
