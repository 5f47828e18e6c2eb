"""How hard a problem's matrix is: its extreme singular values, and its KKT matrix."""
