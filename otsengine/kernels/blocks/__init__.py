"""Sparse matrices of 4×4 blocks by bus: their arithmetic, pattern and factors."""
