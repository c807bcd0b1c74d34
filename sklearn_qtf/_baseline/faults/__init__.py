"""Abrupt faults of a record, which no smooth baseline can follow."""
