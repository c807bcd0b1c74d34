"""The solver core: one sorted problem in, one solution out."""

from .interior_point import bytes_needed
from .problem import Problem, Solution, jumps_of, total_loss
from .solver import ENGINES, Solver, count_knots
from .wild import find_wild, solve_tamed, tame_values, tamed

__all__ = [
    "ENGINES",
    "Problem",
    "Solution",
    "Solver",
    "bytes_needed",
    "count_knots",
    "find_wild",
    "jumps_of",
    "solve_tamed",
    "tame_values",
    "tamed",
    "total_loss",
]
