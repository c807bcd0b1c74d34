"""Measures of how good a trend, or the signal found above it, is."""

from ._agreement import (
    class_averaged_accuracy,
    confusion_table,
    pairwise_variation_of_information,
    variation_of_information,
)

__all__ = [
    "class_averaged_accuracy",
    "confusion_table",
    "pairwise_variation_of_information",
    "variation_of_information",
]
