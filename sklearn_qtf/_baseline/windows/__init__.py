"""Solving a long series in overlapping windows."""
