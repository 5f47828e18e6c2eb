"""Questions that take several measurements or solves: conditioning, sweeps and comparisons."""
