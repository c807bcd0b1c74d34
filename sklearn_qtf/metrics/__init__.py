"""Measures of how good a trend, or the signal found above it, is."""

from ._agreement import (
    class_averaged_accuracy,
    confusion_table,
    pairwise_variation_of_information,
    variation_of_information,
)
from ._criteria import bic, check_loss, ebic, sic

__all__ = [
    "bic",
    "check_loss",
    "class_averaged_accuracy",
    "confusion_table",
    "ebic",
    "pairwise_variation_of_information",
    "sic",
    "variation_of_information",
]
