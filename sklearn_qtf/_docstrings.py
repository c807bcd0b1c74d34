"""Passages that several public docstrings share."""

import inspect
from typing import Any, TypeVar

_Documented = TypeVar("_Documented", bound=Any)

_PASSAGES = {
    "lam": """\
lam : "auto", float or array-like of float, default="auto"
    The weight of the penalty, for all quantiles or for each. Larger is smoother. It is
    set against the summed loss, with positions counted in median steps, so it depends
    on the units of neither. "auto" chooses it by `criterion`, `lam_grid` and
    `peak_width`, which have no say in a lam that is given.""",
    "order": """\
order : {0, 1, 2, 3}, default=2
    The degree of the polynomial pieces.""",
    "non_crossing": """\
non_crossing : bool, default=True
    Keep the trend of a higher quantile from dipping under that of a lower one.""",
    "criterion": """\
criterion : {"ebic", "bic", "sic", "holdout"}, default="ebic"
    What the automatic lam minimises. See :doc:`/choosing_lam`.""",
    "breaks": """\
breaks : array-like, optional
    Positions, as numbers or times, at which the trend may start afresh: each begins a
    piece that owes nothing to the one before.""",
    "search": """\
lam_grid : array-like of float, optional
    The values to try, all of them. By default the powers of two from 1 to the lam that
    leaves a single polynomial, searched from coarse to fine; where their standardised
    eBIC nearly ties, the middle one is taken.
standardize : bool, default=True
    Measure the loss in a unit taken from the series, so that the choice of lam does not
    depend on the units of the data. False gives the published criteria.
peak_width : float, str or Timedelta, optional
    The full width at half height of the broadest peak to keep, in the units of the
    positions or as a duration such as "5min". The automatic lam is then at least large
    enough to leave such a peak 99% of its height.""",
    "axis": """\
axis : {"auto", 0, 1}, default="auto"
    0 if each column is a series, 1 if each row is. "auto" takes 0 for a time index, 1
    for columns labelled like wavelengths or over 32 of them, and else 0. See
    :doc:`/input`.""",
    "solver": """\
solver : {"auto", "interior-point", "osqp", "osqp-only"}, default="auto"
    The engine. "auto" is the interior point, which is the fastest. "osqp" is finished
    by it, and "osqp-only" is not. See :doc:`/solvers`.""",
    "stopping": """\
tol : float, optional
    The relative duality gap to reach: by default 1e-9 for the interior point, 1e-6 for
    "osqp" and 1e-3 for "osqp-only".
max_iter : int, optional
    The most iterations of one solve: by default 300 for the interior point, 20,000 for
    "osqp" and 100,000 for "osqp-only". For a series in several windows, the most
    rounds: by default 100.""",
    "running": """\
n_jobs : int, optional
    How many series, or windows of a long one, to solve at once through joblib, by
    default on threads. -1 uses every core. The result does not depend on it.
verbose : bool, default=False
    Show a progress bar on standard error.""",
    "overlap": """\
overlap : "auto", int, str or Timedelta, default="auto"
    How much neighbouring windows share, as a count of positions or a duration: at most
    half of `window_size`. "auto" spans about six knots, judging from lam. Without
    windows it has no effect.""",
    "selection_attributes": """\
lam_ : ndarray of shape (n_series, n_quantiles)
    The lam of each column. When rows are series there is one row, chosen from a sample
    of at most 16 of them, from the faint to the strong.
n_knots_ : ndarray of shape (n_series, n_quantiles)
    The knots of each trend; when rows are series, the median over that sample.
trend_ : ndarray of shape (n_rows, n_outputs)
    The trends of the training data. Only when columns are series.
selection_results_ : dict of ndarray
    A table of the search, ready for ``pandas.DataFrame``, with columns ``series`` (the
    row of `lam_`), ``quantile``, ``lam``, ``n_knots``, ``criterion`` and ``selected``.
    ``criterion="auto"`` adds ``height`` and ``depth``: see :doc:`/choosing_lam`.
dual_gap_ : float
    The largest relative duality gap of the fits.""",
    "later_call": """\
X : array-like of shape (n_rows, n_columns)
    Series with the columns seen in `fit`, and any number of rows.
positions, weights, groups : array-like, optional
    As in `fit`. They default to those given there if X is the same data, or if they
    describe the columns of a stack.""",
    "detrended": """\
X : array-like of shape (n_readings, n_series)
    Detrended series, of any length, in which NaN marks a missing reading.
groups : array-like of shape (n_readings,), optional
    An id for each row of a long table, as for :class:`BaselineDetrender`.""",
    "common_attributes": """\
n_iter_ : int
    The most iterations, or rounds, that a fit took.
groups_ : Index or None
    The sorted ids. With them, what is given for each column is given for each column of
    the first group, then of the second, and so on.
axis_ : int
    The axis along which the series run.
n_features_in_ : int
    The number of columns seen in `fit`.
feature_names_in_ : ndarray of shape (n_columns,)
    Their names, if they are all strings.""",
}
_MODEL = "lam", "order", "non_crossing", "criterion", "search"
_PASSAGES["model"] = "\n".join(map(_PASSAGES.__getitem__, _MODEL))


def with_shared_passages(documented: _Documented) -> _Documented:
    """Fill in each ``%(name)s`` of a docstring."""
    if documented.__doc__:  # absent under python -OO
        documented.__doc__ = inspect.cleandoc(documented.__doc__) % _PASSAGES
    return documented
