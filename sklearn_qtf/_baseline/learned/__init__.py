"""The default choice of order, lam and bends: a network trained on simulations."""
