"""Agreement of signal flags with the truth, or among co-located sensors."""

import warnings
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.stats import entropy
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import balanced_accuracy_score

from .._series.input.tables import as_floats, axis_labels

# The confusion table has 2 ** n_sensors rows.
_MAX_TABLE_SENSORS = 20


def class_averaged_accuracy(
    y_true: ArrayLike, y_pred: ArrayLike, *, missing: ArrayLike | None = None
) -> float:
    """Average the shares of signal and of non-signal that are classified correctly.

    A perfect classification scores 1. Guessing, or never flagging, scores about 0.5
    however rare the signal is.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,) or (n, 1)
        True and estimated flags, as booleans or 0 and 1. Readings that are NaN in
        either are left out.
    missing : array-like of bool, of shape (n,) or (n, 1), optional
        True for further readings to leave out.

    Returns
    -------
    float
        The accuracy; NaN, with a warning, unless `y_true` has both classes.

    Examples
    --------
    >>> from sklearn_qtf.metrics import class_averaged_accuracy
    >>> class_averaged_accuracy([0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 0])
    0.625
    """
    truth, estimate = _complete_rows(_pair(missing, y_true=y_true, y_pred=y_pred)).T
    if truth.all() or not truth.any():
        return _undefined("y_true must have both signal and non-signal readings")
    return float(balanced_accuracy_score(truth, estimate))


def variation_of_information(
    a: ArrayLike, b: ArrayLike, *, missing: ArrayLike | None = None
) -> float:
    """Measure the distance between two classifications, H(a | b) + H(b | a).

    It is 0 when either determines the other, and at most ``2 log 2``.

    Parameters
    ----------
    a, b : array-like of shape (n,) or (n, 1)
        Flags, as booleans or 0 and 1. Readings that are NaN in either are left out.
    missing : array-like of bool, of shape (n,) or (n, 1), optional
        True for further readings to leave out.

    Returns
    -------
    float
        The distance in nats; NaN, with a warning, if no reading is left.

    Examples
    --------
    >>> from sklearn_qtf.metrics import variation_of_information
    >>> round(variation_of_information([0, 0, 1, 1], [0, 1, 0, 1]), 3)
    1.386
    """
    distance = _variation(_pair(missing, a=a, b=b))
    if np.isnan(distance):
        return _undefined("a and b have no observed reading in common")
    return distance


def pairwise_variation_of_information(
    flags: ArrayLike, *, missing: ArrayLike | None = None
) -> pd.DataFrame:
    """Compute the variation of information between every two sensors.

    Each pair is compared over the readings that both sensors have.

    Parameters
    ----------
    flags : array-like of shape (n, n_sensors)
        Booleans or 0 and 1, with NaN for a missing reading.
    missing : array-like of bool, of shape (n, n_sensors) or (n,), optional
        True for further readings to leave out. With the output of
        ``SignalDetector.predict``, pass ``readings.isna()``; its columns then name
        the sensors.

    Returns
    -------
    DataFrame of shape (n_sensors, n_sensors)
        Symmetric distances in nats; NaN for a pair with no reading in common.

    Examples
    --------
    >>> from sklearn_qtf.metrics import pairwise_variation_of_information
    >>> flags = [[0, 0, 0], [0, 0, 1], [1, 1, 0], [1, None, 1]]
    >>> pairwise_variation_of_information(flags).round(2)
          0     1     2
    0  0.00  0.00  1.39
    1  0.00  0.00  0.92
    2  1.39  0.92  0.00
    """
    table, names = _sensor_table(flags, missing)
    distances = np.empty((len(names), len(names)))
    for i, j in combinations_with_replacement(range(len(names)), 2):
        distances[i, j] = distances[j, i] = _variation(table[:, [i, j]])
    return pd.DataFrame(distances, index=names, columns=names)


def confusion_table(flags: ArrayLike, *, missing: ArrayLike | None = None) -> pd.Series:
    """Count how often each combination of the sensors' flags occurs.

    Only the times at which every sensor has a reading are counted.

    Parameters
    ----------
    flags, missing : array-like
        As for :func:`pairwise_variation_of_information`. At most 20 sensors.

    Returns
    -------
    Series of length 2 ** n_sensors
        The counts, zeros included, with one boolean index level per sensor.
        ``unstack`` lays them out as a two-way table.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_qtf.metrics import confusion_table
    >>> flags = pd.DataFrame({"a": [0, 0, 1, 1, 1], "b": [0, 0, 0, 1, None]})
    >>> confusion_table(flags).unstack().to_numpy()
    array([[2, 0],
           [1, 1]])
    """
    table, names = _sensor_table(flags, missing)
    if len(names) > _MAX_TABLE_SENSORS:
        raise ValueError(
            f"flags has {len(names)} sensors; the table takes at most "
            f"{_MAX_TABLE_SENSORS}. Use pairwise_variation_of_information for more."
        )
    index = pd.MultiIndex.from_product([[False, True]] * len(names), names=list(names))
    return pd.Series(_combination_counts(table), index=index, name="count")


def _variation(pair: ndarray) -> float:
    joint = _combination_counts(pair).reshape(2, 2)
    if not joint.any():
        return np.nan
    marginals = entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1))
    return float(2 * entropy(joint.ravel()) - marginals)


def _combination_counts(table: ndarray) -> ndarray:
    """Count the complete rows by their value as binary numbers."""
    n_sensors = table.shape[1]
    codes = _complete_rows(table) @ 2 ** np.arange(n_sensors)[::-1]
    return np.bincount(codes, minlength=2**n_sensors)


def _complete_rows(table: ndarray) -> ndarray:
    return table[~np.isnan(table).any(axis=1)].astype(bool)


def _pair(missing: ArrayLike | None, **series: ArrayLike) -> ndarray:
    """Put two series of flags side by side; the keywords name them in messages."""
    first, second = (_flag_columns(values, name) for name, values in series.items())
    if first.shape != second.shape or first.shape[1] != 1:
        raise ValueError(
            f"{' and '.join(series)} must be single series of the same length; got "
            f"shapes {first.shape} and {second.shape}."
        )
    return _blank_out(np.hstack([first, second]), missing)


def _sensor_table(
    flags: ArrayLike, missing: ArrayLike | None
) -> tuple[ndarray, pd.Index]:
    table = _blank_out(_flag_columns(flags, "flags"), missing)
    for names in (axis_labels(flags, 1), axis_labels(missing, 1)):
        if names is not None and len(names) == table.shape[1]:
            return table, names
    return table, pd.RangeIndex(table.shape[1])


def _flag_columns(values: ArrayLike, name: str) -> ndarray:
    flags = as_floats(values, name)
    if flags.ndim not in (1, 2) or flags.size == 0:
        raise ValueError(
            f"{name} must be a non-empty series or table; got shape {flags.shape}."
        )
    if not ((flags == 0) | (flags == 1) | np.isnan(flags)).all():
        raise ValueError(
            f"{name} must hold booleans, or 0 and 1. Compare readings with a "
            "threshold first."
        )
    return flags.reshape(len(flags), -1)


def _blank_out(table: ndarray, missing: ArrayLike | None) -> ndarray:
    if missing is None:
        return table
    mask = _flag_columns(missing, "missing")
    if mask.shape not in (table.shape, (len(table), 1)):
        raise ValueError(
            f"missing must have shape ({len(table)},) or {table.shape}; got "
            f"{np.shape(missing)}."
        )
    return np.where(mask == 0, table, np.nan)


def _undefined(reason: str) -> float:
    warnings.warn(f"{reason}; returning NaN.", UndefinedMetricWarning, stacklevel=3)
    return np.nan
