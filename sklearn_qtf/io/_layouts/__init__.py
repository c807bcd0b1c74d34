"""How series lie in a sheet: down its columns, along its rows, or stacked."""
