"""Benchmarks, each run as `python -m benchmarks.NAME`. README.md lists them."""

import os

# Timings are of one core. This must be set before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
