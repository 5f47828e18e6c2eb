"""`solve`: from a problem to its verified result."""
