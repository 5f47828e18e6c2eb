"""Optimal power flow on a fixed topology: starts, fall-backs, and the verified result."""
