"""The solver core: one sorted problem in, one solution out."""

from .interior_point import bytes_needed
from .outliers import clip_outliers, find_outliers, solve_clipped, with_outliers_clipped
from .pieces import end_to_end, piece, spans_of
from .problem import (
    Problem,
    Solution,
    bending_length,
    count_knots,
    jumps_of,
    total_loss,
)
from .solver import ENGINES, Solver
from .stack import expect

__all__ = [
    "ENGINES",
    "Problem",
    "Solution",
    "Solver",
    "bending_length",
    "bytes_needed",
    "clip_outliers",
    "count_knots",
    "end_to_end",
    "expect",
    "find_outliers",
    "jumps_of",
    "piece",
    "solve_clipped",
    "spans_of",
    "total_loss",
    "with_outliers_clipped",
]
