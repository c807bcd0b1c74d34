"""The series and quantiles on which the solver is timed."""

from numpy import ndarray

from sklearn_qtf.datasets import make_peaks

ONE, THREE = [0.05], [0.05, 0.1, 0.15]


def peaks(n: int) -> ndarray:
    return make_peaks(n, random_state=0).y
