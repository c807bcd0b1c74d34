"""Train the networks of ``criterion="auto"`` and ``robust``, on simulations only."""
