"""One formulation solved again and again while the network's values change."""

from otsengine.resolver.resolver import Resolver

__all__ = ["Resolver"]
