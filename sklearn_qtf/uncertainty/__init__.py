"""Bootstrap bands for fitted curves and baselines."""

from ._bootstrap import BootstrapEnsemble, bootstrap

__all__ = ["BootstrapEnsemble", "bootstrap"]
