"""Constraint rows straight from the branch arrays, one module a family of rows."""
