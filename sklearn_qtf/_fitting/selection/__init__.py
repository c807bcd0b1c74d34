"""Choosing lam."""
