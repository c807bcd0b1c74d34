"""Any container as series, and results back into it."""
