"""The solver core: one sorted problem in, one solution out."""

from .interior_point import bytes_needed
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
from .wild_readings import find_wild, solve_tamed, tame_values, tamed

__all__ = [
    "ENGINES",
    "Problem",
    "Solution",
    "Solver",
    "bending_length",
    "bytes_needed",
    "count_knots",
    "end_to_end",
    "expect",
    "find_wild",
    "jumps_of",
    "piece",
    "solve_tamed",
    "spans_of",
    "tame_values",
    "tamed",
    "total_loss",
]
