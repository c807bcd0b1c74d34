"""Two small networks trained on simulations: which lam, and where to ease it."""
