"""Delimited text: its lines, their cells, and the table among them, as a sheet."""
