"""Whole jobs: one solve, warm re-solves, sweeps and comparisons, and batches."""
