"""What an iteration of the interior point costs, alone and in lanes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_qtf._solver import Problem, Solver, expect

from .cases import ONE, THREE, peaks
from .measure import best_time


def profile() -> Iterator[dict]:
    """Time whole solves, in nanoseconds per point and iteration."""
    expect(2, 10**9)
    for n in 500, 2000, 8000, 10**6:
        one, three = (
            Problem(peaks(n), np.array(q), np.full(len(q), 2000.0), 2)
            for q in (ONE, THREE)
        )
        row = {"n": f"{n:,}"}
        cases = {
            "alone": [one],
            "in lanes": [one] * Solver().width(one),
            "three quantiles": [three],
        }
        if len(cases["in lanes"]) == 1:
            del cases["in lanes"]
        for name, problems in cases.items():
            seconds, fits = best_time(partial(Solver().many, problems), 0.5)
            row[name] = f"{1e9 * seconds / (n * len(fits) * (fits[0].n_iter + 1)):.0f}"
        yield row
