"""Bytes: which format they are in, and an adapter for each that is not plain text."""
