"""Optimal power flow and optimal transmission switching, assembled straight from arrays."""
