"""How series lie in a sheet: down its columns, along its rows, or stacked."""

from .choice import arrange

__all__ = ["arrange"]
