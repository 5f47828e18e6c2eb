"""How hard a problem's matrix is: its extreme singular values, and its KKT matrix.

The damped pseudo-inverse sends the null space to zero, whatever its dimension. δ is lowered until
no singular value can lie between the one found and zero. Neither of its two factorisations forms
AᵀA, so the condition is never squared:
- sparse QR of [A; δI] by reflections, in approximate minimum-degree order, with one pattern for
  every δ: from 20,000 nonzeros up. Its kernels compile on first use, in a few seconds.
- pivoted sparse LU of [[δ, A], [Aᵀ, −δ]]: below that, and where a long row, such as the cap on
  openings, would make the QR factor dense.
"""
