"""One formulation solved again and again while the network's values change.

New loads are the sides of the balance rows. Any other update assembles the arrays again, and the
solver keeps what still holds:

    model           solver       after new loads, costs or limits          after new statuses
    dc, linear      highs        the model and its basis                   the basis
    dc, quadratic   active-set   the active set, and its factors unless    the active set
                                 a quadratic cost changed
    soc             cone         the ordering, and all set-up while the    nothing
                                 matrix is the same
    ac              newton       the order, the point and its multipliers  the point

Clarabel finds the first active set, and any that cannot be repaired to 1e-8.
"""

from otsengine.tasks.resolver.resolver import Resolver

__all__ = ["Resolver"]
