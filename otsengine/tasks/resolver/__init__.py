"""One formulation solved again and again while the network's values change."""

from otsengine.tasks.resolver.resolver import Resolver

__all__ = ["Resolver"]
