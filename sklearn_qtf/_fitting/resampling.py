"""Ways to draw a new series like the one observed."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.special import ndtri

METHODS = ("nonparametric", "parametric", "wild", "block")
_GOLDEN = (1 + np.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws readings and weights for a series without gaps, sorted by position."""

    method: str
    y: ndarray
    fitted: ndarray
    weights: ndarray
    quantile: float | None  # None for a fit to the mean
    noise: float  # the standard deviation at weight 1
    block_size: int
    n_parameters: int = 0  # of the fit

    def __call__(self, rng: np.random.Generator) -> tuple[ndarray, ndarray]:
        n = len(self.y)
        if self.method == "nonparametric":  # a pair drawn twice weighs double
            return self.y, self.weights * np.bincount(
                rng.integers(n, size=n), minlength=n
            )
        errors = getattr(self, f"_{self.method}")(rng)
        return self.fitted + errors, self.weights

    def _parametric(self, rng: np.random.Generator) -> ndarray:
        errors = rng.standard_normal(len(self.y)) - ndtri(self.quantile or 0.5)
        return self.noise * errors / np.sqrt(self.weights)

    def _wild(self, rng: np.random.Generator) -> ndarray:
        residuals, draws = self.y - self.fitted, rng.random(len(self.y))
        if self.quantile is None:  # Mammen (1993): mean 0, variance 1, skewness 1
            rare = draws < (_GOLDEN - 1) / np.sqrt(5)
            return residuals * np.where(rare, _GOLDEN, 1 - _GOLDEN)
        # Feng, He and Hu (2011): it is the quantile of the errors that must stay zero.
        return 2 * abs(residuals) * ((draws >= self.quantile) - self.quantile)

    def _block(self, rng: np.random.Generator) -> ndarray:
        n, root = len(self.y), np.sqrt(self.weights)
        starts = rng.integers(n, size=-(-n // self.block_size))
        picked = (starts[:, None] + np.arange(self.block_size)).ravel()[:n] % n
        # Each parameter of the fit has absorbed about one block's worth of the noise.
        left = max(1 - self.n_parameters * self.block_size / n, 0.5)
        return ((self.y - self.fitted) * root)[picked] / (root * np.sqrt(left))
