"""Train the network behind ``criterion="auto"`` and its bends, on simulations only."""
