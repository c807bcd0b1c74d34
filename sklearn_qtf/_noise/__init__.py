"""The noise of a series: one model of it, and the summaries that the model rests on."""

from .differences import jitter, noise_level, noise_of
from .model import Noise, measure_noise
from .recording import (
    EVERY_READING,
    hold_length,
    one_per_hold,
    quantum_of,
    rounding_of,
    sampling_of,
)
from .statistics import SD_PER_MAD, middle, running_mean, runs_in, runs_reaching

__all__ = [
    "EVERY_READING",
    "SD_PER_MAD",
    "Noise",
    "hold_length",
    "jitter",
    "measure_noise",
    "middle",
    "noise_level",
    "noise_of",
    "one_per_hold",
    "quantum_of",
    "rounding_of",
    "running_mean",
    "runs_in",
    "runs_reaching",
    "sampling_of",
]
