"""Compiled methods on the bus graph. They know a `Grid`, and no `Problem`."""
