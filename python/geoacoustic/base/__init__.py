"""Errors, checks, units and lazy imports."""
