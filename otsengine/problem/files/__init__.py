"""A problem's arrays as LP, MPS and CBF files, which other solvers read."""
